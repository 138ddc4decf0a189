root: index
subtrees:
  - entries:
      - file: install
  - caption: Tutorials
    entries:
      - file: tutorials/false-alarms
      - file: tutorials/fairness
      - file: tutorials/portfolio
      - file: tutorials/mandate
      - file: tutorials/shapes
      - file: tutorials/primitives
      - file: tutorials/oracle
  - caption: Guides
    entries:
      - file: guides/translating
      - file: guides/estimators
      - file: guides/rates
      - file: guides/problems
      - file: guides/models
      - file: guides/solving
      - file: guides/verifying
      - file: guides/saving
      - file: guides/command
      - file: guides/files
      - file: guides/dask
      - file: guides/limits
      - file: guides/own-functions
      - file: guides/own-methods
      - file: guides/testing
  - caption: Look-up
    entries:
      - file: reference
        entries:
          - glob: generated/modules/*
      - file: glossary
  - caption: How it works
    entries:
      - file: internals/methods
      - file: internals/bounds
      - file: internals/papers
      - file: internals/benchmarks
      - file: internals/architecture
      - file: internals/development
