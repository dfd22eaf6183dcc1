name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    # Debian 12's linters are the ones that the sources are held to. The tests that partition a
    # network make namespaces, which takes a privileged container.
    container:
      image: debian:12
      options: --privileged --init
    timeout-minutes: 45
    steps:
      - name: Install git, without which the checkout has no history
        run: apt-get update && apt-get install -y --no-install-recommends git ca-certificates
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the upgrade test builds release 1.0.0 from the history
          persist-credentials: false
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: scripts/test
