version: "2"

run:
  tests: true

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - asasalint
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - exhaustive
    - fatcontext
    - forbidigo
    - gocheckcompilerdirectives
    - gocognit
    - gocritic
    - intrange
    - makezero
    - modernize
    - nilerr
    - nilnesserr
    - nolintlint
    - nosprintfhostport
    - predeclared
    - reassign
    - revive
    - thelper
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    # Imports run downwards: the program, the library, the footing. The compiler
    # itself keeps the other two out of cmd/streamopt/internal.
    depguard:
      rules:
        footing:
          list-mode: lax
          files: ["${base-path}/internal/**"]
          allow: [github.com/streamopt/streamopt/internal/]
          deny:
            - pkg: github.com/streamopt/streamopt/
              desc: the footing imports nothing above it
        library:
          files: ["!${base-path}/cmd/**", "!${base-path}/config/**", "!$test"]
          deny:
            - pkg: github.com/streamopt/streamopt/config
              desc: only the program knows the flags
        # The engine is a state machine: no I/O, concurrency, context, logger or flags.
        engine:
          list-mode: strict
          files: ["${base-path}/cmd/streamopt/internal/engine/**", "!$test"]
          allow:
            - bytes$
            - cmp$
            - encoding/json$
            - errors$
            - fmt$
            - io$ # for io.EOF
            - maps$
            - math$
            - slices$
            - time$
            - github.com/streamopt/streamopt/checkpoint$
            - github.com/streamopt/streamopt/cmd/streamopt/internal/alarm$
            - github.com/streamopt/streamopt/cmd/streamopt/internal/model$
            - github.com/streamopt/streamopt/ingest$
            - github.com/streamopt/streamopt/internal/codec$
            - github.com/streamopt/streamopt/iterate$
            - github.com/streamopt/streamopt/online$
            - github.com/streamopt/streamopt/problem$
    # This applies to the engine alone, which needs the types of these packages but not their I/O.
    forbidigo:
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|Tick|New)
          msg: the driver tells the engine the time
        - pattern: ^(fmt\.F?[Pp]rint|(checkpoint|ingest|iterate)\.(Open|Read))
          msg: the driver does the engine's I/O
    exhaustive:
      default-signifies-exhaustive: true
    gocognit:
      min-complexity: 30
    nolintlint:
      require-explanation: true
      require-specific: true
    thelper:
      test:
        begin: false
      benchmark:
        begin: false
      tb:
        begin: false
  exclusions:
    generated: strict
    rules:
      - linters: [forbidigo]
        path-except: cmd/streamopt/internal/engine/
    presets:
      - std-error-handling # Close of what was only read, and printing

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/streamopt/streamopt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
