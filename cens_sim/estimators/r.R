# The R end of r.py, which describes how the two talk. Its names are local, and it looks only in
# base R, so that nothing a user's file defines or removes can disturb it.
local(envir = new.env(parent = baseenv()), {
  mailbox <- commandArgs(trailingOnly = TRUE)[1]
  scripts <- new.env() # an environment for each of the user's files
  described <- character() # the packages whose versions have been sent
  jit <- compiler::enableJIT(0) # to compile this file would add to the time of the first fit

  # Return a file's environment, and the files that it sourced. Its text is needed only once.
  load_script <- function(key, folder, file, text) {
    if (dir.exists(folder)) setwd(folder)
    if (is.null(scripts[[key]])) {
      sourced <- character()
      home <- new.env(parent = new.env(parent = globalenv()))
      assign("source", envir = parent.env(home), function(file, local = FALSE, ...) {
        if (is.character(file)) sourced <<- c(sourced, normalizePath(file, mustWork = FALSE))
        if (is.logical(local)) local <- if (local) parent.frame() else home
        source(file, local = local, ...)
      })
      set.seed(0, "default", "default", "default")
      code <- parse(text = text, srcfile = file, keep.source = FALSE, encoding = "UTF-8")
      eval(code, home)
      scripts[[key]] <- list(home = home, sourced = sourced)
    }
    scripts[[key]]
  }

  describe <- function(script, name) {
    script <- do.call(load_script, script)
    f <- get0(name, script$home, mode = "function", inherits = FALSE)
    if (is.null(f)) stop("it defines no function '", name, "'", call. = FALSE)
    parameters <- formals(args(f))
    has_no_default <- vapply(parameters, function(p) identical(p, quote(expr = )), NA)
    is_required <- has_no_default & !"missing" %in% all.names(body(f))
    list(
      parameters = as.list(names(parameters)),
      required = as.list(setdiff(names(parameters)[is_required], "...")),
      sourced = as.list(script$sourced)
    )
  }

  fit <- function(script, name, seed, data, keywords) {
    users_call <- as.call(c(lapply(c(name, names(data)), as.name), keywords))
    frame <- list2env(data, parent = do.call(load_script, script)$home)
    set.seed(seed, "default", "default", "default")
    compiler::enableJIT(jit)
    on.exit(compiler::enableJIT(0))
    result <- eval(users_call, frame)
    if (is.list(result) && is.atomic(result[["extras"]]) && length(result[["extras"]])) {
      result$extras <- as.list(result[["extras"]]) # so that c(steps = 7) keeps its names
    }
    result
  }

  quoted <- function(text) {
    text <- gsub('(["\\\\])', "\\\\\\1", iconv(enc2utf8(text), "UTF-8", "UTF-8", sub = "?"))
    paste0('"', text, '"', recycle0 = TRUE)
  }

  as_json <- function(x) {
    joined <- function(items, ends = "[%s]") sprintf(ends, paste(items, collapse = ","))
    if (inherits(x, "Matrix")) x <- Matrix::as.matrix(x)
    if (is.null(x)) {
      "null"
    } else if (is.list(x)) {
      items <- vapply(unclass(x), as_json, "")
      if (is.null(names(x))) joined(items)
      else joined(paste0(quoted(names(x)), ":", items, recycle0 = TRUE), "{%s}")
    } else if (!is.numeric(x) && !is.logical(x)) {
      quoted(if (is.character(x)) paste(x, collapse = " ") else class(x)[1])
    } else if (is.matrix(x) && min(dim(x)) > 1) {
      joined(apply(x, 1, as_json))
    } else { # 17 digits identify a double
      digits <- sprintf("%.17g", as.double(x))
      digits[is.na(x)] <- "NaN"
      joined(sub("Inf", "Infinity", digits, fixed = TRUE))
    }
  }

  new_versions <- function() {
    packages <- setdiff(loadedNamespaces(), described)
    described <<- c(described, packages)
    is_part_of_r <- function(package) {
      identical(utils::packageDescription(package, fields = "Priority"), "base")
    }
    packages <- packages[!vapply(packages, is_part_of_r, NA)]
    versions <- lapply(packages, getNamespaceVersion)
    names(versions) <- paste0("R:", packages, recycle0 = TRUE)
    c(list(R = as.character(getRversion())), versions)
  }

  # The calls that led to an error, from the user's function inwards.
  users_calls <- function(calls) {
    lines <- vapply(calls, function(call) deparse(call, 100, nlines = 1), "")
    first <- match("eval(users_call, frame)", lines, nomatch = length(lines)) + 2
    last <- length(lines) - 1 # the handler is none of them
    lines <- lines[seq_along(lines) >= first & seq_along(lines) <= last]
    as.list(utils::head(lines[!startsWith(lines, ".handleSimpleError")], 20))
  }

  serve <- function() {
    request <- file(file.path(mailbox, "request"), "rb")
    on.exit(close(request))
    doubles <- function(count) readBin(request, "double", count)
    string <- function(bytes) `Encoding<-`(rawToChar(readBin(request, "raw", bytes)), "UTF-8")
    reply <- list(warnings = list())
    tryCatch(
      withCallingHandlers(
        reply$value <- as_json(eval(str2lang(string(doubles(1))))),
        error = function(error) {
          calls <- sys.calls()
          reply$calls <<- users_calls(calls)
        },
        warning = function(warning) {
          reply$warnings <<- union(reply$warnings, list(conditionMessage(warning)))
          tryInvokeRestart("muffleWarning")
        }
      ),
      error = function(error) reply$error <<- conditionMessage(error)
    )
    reply$versions <- new_versions()
    writeLines(as_json(reply), file.path(mailbox, "reply"), useBytes = TRUE)
  }

  bell <- file("stdin", "r")
  while (length(token <- readLines(bell, 1))) {
    serve()
    while (sink.number()) sink()
    cat(token, "\n", sep = "")
    flush(stdout())
  }
})
