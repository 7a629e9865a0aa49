# Writes the R files that test_r_files.py reads. Run it in this folder: Rscript write.R
clock <- c("2000-01-01 00:00:00", "2000-07-01 00:30:00", NA)
d <- data.frame(id = 1:3, whole = c(1L, NA, 3L), yes = c(TRUE, NA, FALSE), word = c("Z\u00fcrich", NA, "a b?\\"))
d$latin <- iconv(d$word, "UTF-8", "latin1")
d$digits <- as.character(c(7, NA, 2.5))
d$sorted <- sort(c(2.5, 1, 3))
d$level <- addNA(factor(c("b", NA, "a"), levels = c("b", "unused", "a")))
d$scaled <- scale(c(1, 2, 3))
d$day <- as.Date(c("1959-12-31", NA, "2000-02-29"))
d$never <- d$day + c(0, 0, Inf)
d$lt <- as.POSIXlt(clock, tz = "America/New_York")
d$auckland <- as.POSIXct(clock, tz = "Pacific/Auckland")
d$local <- structure(as.POSIXct(clock, tz = "Europe/Berlin"), tzone = "")
d$nowhere <- structure(d$local, tzone = "Middle/Earth")
d$matrix <- matrix(1:6, 3)
d$list <- list(1, 2:3, "a")
d$frame <- data.frame(a = 1:3, b = 1:3, c = 1:3)

# Saved before the data frame, so that each must be stepped over exactly.
clutter <- list(
  plain = function(x) x,
  compiled = compiler::cmpfun(function(x, ...) {
    inner <- function(y) y[[1]] + 1
    for (i in 1:3) x <- switch(class(x), numeric = inner(x), stop("no"))
    x
  }),
  promise = (function(a, b, ...) function() a)(1 + 2),
  others = list(sum, `if`, .BaseNamespaceEnv, asNamespace("stats"), y ~ x, as.raw(1:3), 1i, 1:1e9, stdin()),
  pointer = new("externalptr"),
  table = table(a = 1:2, b = 1:2),
  family = binomial()$linkinv
)
save(clutter, d, file = "workspace.RData")
save(clutter, d, file = "workspace_ascii.RData", ascii = TRUE, compress = "xz")
saveRDS(d, "version_2.rds", version = 2, compress = "bzip2")
saveRDS(structure(list(id = 1:1e9), class = "data.frame", row.names = c(NA, -1000000000L)), "endless.rds")
