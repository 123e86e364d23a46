name: release

on:
  push:
    tags: ["v*"]
  # By hand it builds and tests, and publishes nothing.
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yml

  build:
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm, macos-15-intel, macos-15]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make dist
      - name: Test the wheel's numbers on this processor
        run: |
          python -m pip install dist/*.whl pytest scipy matplotlib
          python -m pytest python/tests/test_sht.py python/tests/test_analysis.py
      - uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.runner }}
          path: dist

  publish:
    if: github.event_name == 'push'
    needs: [test, build]
    runs-on: ubuntu-24.04
    environment: pypi
    permissions:
      contents: write
      id-token: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          pattern: dist-*
          path: built
      - name: Gather the packages, which must have the tag's version
        run: |
          mkdir dist programs
          cp built/*/*.whl "built/dist-ubuntu-24.04/catell-${GITHUB_REF_NAME#v}.tar.gz" dist
          cp built/*/catell-*-*.tar.gz programs
      - uses: pypa/gh-action-pypi-publish@release/v1
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --generate-notes dist/*.whl dist/*.tar.gz programs/*
        env:
          GH_TOKEN: ${{ github.token }}
