# Writes weighted.json from the cases in lasso_*.json. Run it in this folder: Rscript weighted.R
suppressPackageStartupMessages({ library(glmnet); library(jsonlite); library(survival) })

answers <- function(name) {
  case <- read_json(sprintf("lasso_%s.json", name))
  table <- read.csv(file.path("..", "data", case$data))[unlist(case$rows) + 1, ]
  x <- as.matrix(table[unlist(case$predictors)])
  weights <- exp(1.5 * sin(seq_len(nrow(x))))
  ending <- table[unlist(case$outcome)]
  family <- c(binary = "binomial", continuous = "gaussian", survival = "cox")[[case$outcome_type]]
  y <- switch(family, gaussian = ending[[1]], binomial = as.integer(ending[[1]] == max(ending[[1]])),
              cox = Surv(ending[[1]], ending[[2]]))
  meets <- function(rule) {
    Reduce(`&`, lapply(rule, function(k) match.fun(k$op)(x[, k$feature], k$value)))
  }
  z <- cbind(sapply(case$candidate_rules, meets), x)
  z <- sweep(z, 2, sqrt(diag(cov.wt(z, weights, method = "ML")$cov)), "/")
  folds <- unlist(case$folds) + 1
  lasso <- function(method, rows, ...) {
    method(z[rows, ], y[rows], weights = weights[rows], family = family, standardize = FALSE,
           thresh = 1e-12, maxit = 1e7, ...)
  }
  whole <- lasso(glmnet, TRUE)
  if (family == "cox") {
    # cv.glmnet rescales a fold's weights by themselves, so its two deviances are not on one scale.
    deviance <- function(rows, beta) {
      coxnet.deviance(x = z[rows, ], y = y[rows], weights = weights[rows], beta = beta,
                      std.weights = FALSE)
    }
    events <- c(tapply(weights * y[, "status"], folds, sum))
    each <- sapply(seq_along(events), function(k) {
      beta <- as.matrix(coef(lasso(glmnet, folds != k, lambda = whole$lambda)))
      (deviance(TRUE, beta) - deviance(folds != k, beta)) / events[k]
    })
    cvm <- drop(each %*% events) / sum(events)
    cv <- list(cvm = cvm, cvsd = sqrt((each - cvm)^2 %*% events / sum(events) / (ncol(each) - 1)))
  } else {
    cv <- lasso(cv.glmnet, TRUE, foldid = folds, lambda = whole$lambda)
  }
  chosen <- which(cv$cvm <= (cv$cvm + cv$cvsd)[which.min(cv$cvm)])[1]
  eta <- predict(whole, z)[, chosen]
  found <- list(index_1se = unname(chosen) - 1, cv_deviance = head(unname(cv$cvm), 30),
                centred_linear_predictor = head(unname(eta - mean(eta)), 100))
  if (family != "cox") {
    unpenalised <- suppressWarnings(glm(y ~ x, family = family, weights = weights))
    return(c(found, list(coefficients = unname(coef(unpenalised))[-1],
                         predictions = head(unname(fitted(unpenalised)), 5))))
  }
  cox <- coxph(y ~ ., data.frame(x), weights = weights, ties = "breslow")
  curves <- summary(survfit(cox, data.frame(head(x, 5)), ctype = 1), times = c(365, 1825))
  c(found, list(coefficients = unname(coef(cox)), horizons = curves$time,
                predictions = unname(t(1 - curves$surv))))
}

cohorts <- c("pima", "diabetes", "gbsg")
write_json(sapply(cohorts, answers, simplify = FALSE), "weighted.json", auto_unbox = TRUE, digits = 8)
