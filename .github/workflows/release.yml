# Builds the binaries and the wheels of a release. CI checks this file against its schema, but it has never been run.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-22.04, ubuntu-22.04-arm, macos-latest, macos-15-intel, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: cargo build --release --locked
      - uses: actions/upload-artifact@v4
        with:
          name: rel-${{ matrix.os }}
          path: |
            target/release/rel
            target/release/rel.exe
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist --manifest-path python/Cargo.toml
          manylinux: auto
      - name: Try the wheel
        run: |
          pip install --no-index --find-links dist rel-lang
          rel run examples/pump_pair.rel
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist

  sdist:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: PyO3/maturin-action@v1
        with:
          command: sdist
          args: --out dist --manifest-path python/Cargo.toml
      - uses: actions/upload-artifact@v4
        with:
          name: sdist
          path: dist
