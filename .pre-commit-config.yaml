# The tools are those in .venv, so a commit is held to the same versions as `make test`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: pyright
        name: pyright
        entry: .venv/bin/pyright
        language: system
        files: ^jaxepi/
        pass_filenames: false
