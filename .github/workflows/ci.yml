name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: python:3.11-bookworm
      # The tests make a network namespace and mount a small disk.
      options: --privileged --init
    env:
      ECGDERIVE_TEST_DATA: /opt/recordings
    steps:
      - uses: actions/checkout@v4
      # The recordings are not in the repository. The variable names a .tar.gz of their folder.
      # Without it, the tests that need them skip.
      - name: Fetch the recordings
        if: vars.TEST_DATA_URL
        env:
          URL: ${{ vars.TEST_DATA_URL }}
        run: mkdir "$ECGDERIVE_TEST_DATA" && curl --fail --silent --location "$URL" | tar -xz -C "$ECGDERIVE_TEST_DATA"
      - uses: mamba-org/setup-micromamba@v2
        with: {init-shell: none}
      - run: .ci/run
        env:
          TESTS_MAY_NOT_SKIP: ${{ vars.TEST_DATA_URL && '1' || '' }}
