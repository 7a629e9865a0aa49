"""Tables for a paper: a tidy `Section` is arranged as a `PaperTable`, which each format then writes."""
