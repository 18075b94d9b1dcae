# BRP-GABLE as the manual states it, with no shortcut: every candidate is refitted by R's own
# lm.wfit, glm.fit or coxph.fit, and the selection is cv.glmnet. It is the yardstick for
# correctness and the baseline for speed.
#
#   Rscript brp_gable.R FILE.csv binary|continuous OUTCOME [BOOTSTRAPS]
#   Rscript brp_gable.R FILE.csv survival TIME,EVENT [BOOTSTRAPS]
#
# All other columns are predictors and must be numeric and complete.
# Needs the Debian packages r-cran-glmnet and r-cran-survival.
suppressPackageStartupMessages({ library(survival); library(glmnet) })

activation <- function(rule, x) {
  on <- rep(TRUE, nrow(x))
  for (k in rule) {
    v <- x[, k$feature]
    on <- on & switch(k$op, "<=" = v <= k$value, ">" = v > k$value, "==" = v == k$value)
  }
  on
}

cutoff_grid <- function(values, n) {
  n_min <- ceiling(n / 20); h <- ceiling(n / 5)
  lo <- n_min; hi <- length(values) - n_min
  if (hi < lo) return(numeric())
  runs <- rle(sort(values)); cum <- cumsum(runs$lengths)
  ok <- cum >= lo & cum <= hi
  if (!any(ok)) return(numeric())
  ranks <- seq(lo + ((hi - lo) %% h) / 2, hi, by = h)
  at <- findInterval(ranks, cum[ok], left.open = TRUE) + 1
  runs$values[ok][unique(at[at <= sum(ok)])]
}

binary_split <- function(values, n) if (min(sum(values), sum(1 - values)) >= ceiling(n / 20)) 0

# The minimised loss of the model with these 0/1 columns.
refit_loss <- function(columns, y, type, tol) {
  design <- cbind(1, columns)
  if (type == "continuous") return(sum(.lm.fit(design, y)$residuals^2) / 2)
  basis <- qr(design)
  if (type == "survival" && basis$rank == 1) return(-coxph(y ~ 1, ties = "breslow")$loglik)
  design <- design[, sort(basis$pivot[seq_len(basis$rank)]), drop = FALSE]
  suppressWarnings(if (type == "binary") {
    glm.fit(design, y, family = binomial(), control = list(epsilon = tol, maxit = 100))$deviance / 2
  } else {
    -coxph.fit(design[, -1, drop = FALSE], y, NULL, NULL, NULL,
               coxph.control(eps = tol, iter.max = 100, toler.chol = 1e-15), NULL, "breslow", NULL,
               resid = FALSE)$loglik[2]
  })
}

forward_search <- function(x, y, type, binary, max_terms = 10, max_degree = 2, tol = 1e-8) {
  n <- nrow(x); rules <- list(list()); columns <- matrix(0, n, 0); steps <- list()
  loss <- refit_loss(columns, y, type, tol)
  while (length(rules) <= max_terms) {
    found <- list(); losses <- numeric()
    for (m in seq_along(rules)) {
      parent <- rules[[m]]
      if (length(parent) >= max_degree) next
      on <- activation(parent, x)
      for (j in setdiff(colnames(x), vapply(parent, `[[`, "", "feature"))) {
        for (cutoff in if (binary[j]) binary_split(x[on, j], n) else cutoff_grid(x[on, j], n)) {
          # The "<=" child is the parent minus the ">" child, so it adds nothing to the fit.
          losses <- c(losses, refit_loss(cbind(columns, on & x[, j] > cutoff), y, type, tol))
          found[[length(losses)]] <- list(m = m, j = j, cutoff = cutoff)
        }
      }
    }
    if (!length(losses)) break
    tied <- losses <= min(losses) + 1e-9 * max(1, abs(loss))
    best <- which(tied)[1]
    if (loss - losses[best] <= 1e-8) break
    loss <- losses[best]; pick <- found[[best]]
    child <- function(op, value) c(rules[[pick$m]], list(list(feature = pick$j, op = op, value = value)))
    added <- if (binary[pick$j]) list(child("==", 1)) else list(child("<=", pick$cutoff), child(">", pick$cutoff))
    if (length(rules) - 1 + length(added) > max_terms) break
    rules <- c(rules, added)
    columns <- cbind(columns, activation(added[[length(added)]], x))
    steps[[length(steps) + 1]] <- list(added = added, loss = loss, candidates = length(losses),
                                       tied = sum(tied), margin = min(losses[!tied], Inf) - loss)
  }
  list(rules = rules[-1], steps = steps)
}

rule_key <- function(rule) {
  paste(sort(vapply(rule, function(k) paste(k$feature, k$op, format(k$value, digits = 15)), "")), collapse = " & ")
}
is_binary <- function(x) apply(x, 2, function(v) all(v %in% 0:1))
take <- function(y, rows) if (is.Surv(y)) y[rows, ] else y[rows]
family_of <- c(binary = "binomial", continuous = "gaussian", survival = "cox")

rule_pool <- function(x, y, type, bootstraps) {
  binary <- is_binary(x); pool <- list()
  for (b in seq_len(bootstraps)) {
    rows <- sample.int(nrow(x), replace = TRUE)
    pool <- c(pool, forward_search(x[rows, , drop = FALSE], take(y, rows), type, binary)$rules)
  }
  pool[!duplicated(vapply(pool, rule_key, ""))]
}

design_matrix <- function(pool, x, limits) {
  rules <- vapply(pool, function(r) as.numeric(activation(r, x)), numeric(nrow(x)))
  colnames(rules) <- vapply(pool, rule_key, "")
  cbind(rules, vapply(colnames(x), function(j) pmin(limits[2, j], pmax(limits[1, j], x[, j])), numeric(nrow(x))))
}
truncation_limits <- function(x) apply(x, 2, quantile, c(0.025, 0.975))

read_problem <- function(file, type, outcome) {
  d <- read.csv(file, check.names = FALSE)
  y <- if (type == "survival") Surv(d[[outcome[1]]], d[[outcome[2]]]) else d[[outcome]]
  list(x = as.matrix(d[setdiff(names(d), outcome)]), y = y)
}

if (sys.nframe() == 0) {
  args <- commandArgs(TRUE); type <- args[2]; set.seed(1)
  p <- read_problem(args[1], type, strsplit(args[3], ",")[[1]])
  search_s <- system.time(pool <- rule_pool(p$x, p$y, type, if (length(args) > 3) as.integer(args[4]) else 50))[[3]]
  z <- design_matrix(pool, p$x, truncation_limits(p$x))
  lasso_s <- system.time(cv <- suppressWarnings(cv.glmnet(z, p$y, family = family_of[[type]])))[[3]]
  beta <- as.matrix(coef(cv, s = "lambda.1se"))
  print(beta[beta[, 1] != 0, , drop = FALSE])
  cat(sprintf('{"pool": %d, "search_seconds": %.2f, "lasso_seconds": %.2f}\n', length(pool), search_s, lasso_s))
}
