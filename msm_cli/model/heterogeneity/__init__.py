"""How people differ in ways that nobody recorded: a frailty, or latent classes."""
