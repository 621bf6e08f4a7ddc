# Fit mgcv on raw doubles written by peers.py, and write back its predictions and the time taken.
# Each column with over ten values gets a smooth, which is smaller if the rows are few.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
doubles <- function(name) readBin(name, "double", file.size(name) / 8)
y <- doubles("y")
X <- as.data.frame(matrix(doubles("train"), nrow = length(y), byrow = TRUE))
test <- as.data.frame(matrix(doubles("test"), ncol = ncol(X), byrow = TRUE))

whole <- qr(cbind(1, scale(X, scale = FALSE)))
X <- X[setdiff(whole$pivot[seq_len(whole$rank)], 1) - 1]
is_smooth <- sapply(X, function(x) length(unique(x)) > 10)
k <- min(10, 2 + (length(y) - ncol(X) - 2) %/% max(2 * sum(is_smooth), 1))
formula <- reformulate(ifelse(is_smooth & k > 2, sprintf("s(%s, k = %d)", names(X), k), names(X)), "y")
seconds <- system.time(model <- suppressWarnings(
  if (length(y) > 2000 || sum(is_smooth) > 50) {  # gam() would take many minutes
    bam(formula, family = arguments[2], data = X, discrete = any(is_smooth))
  } else {
    gam(formula, family = arguments[2], data = X, method = "REML")
  }
))[["elapsed"]]
writeBin(c(seconds, as.vector(predict(model, test, type = "response", discrete = FALSE))), "out")
