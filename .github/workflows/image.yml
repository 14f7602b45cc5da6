name: Image

on:
  push:
    tags: ["v*"]

permissions:
  contents: read
  packages: write

jobs:
  publish:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: docker build --tag bids_app .
      - name: Check that the tag is the package's version
        run: test "$(docker run --rm bids_app --version)" = "bids_app ${GITHUB_REF_NAME#v}"
      - name: Run both levels on a simulated cohort, read-only and offline
        run: |
          mkdir data out
          locked=(docker run --rm --read-only --tmpfs /tmp --network none --user "$(id -u):$(id -g)")
          "${locked[@]}" -v "$PWD/data:/data" --env HOME=/tmp --entrypoint python bids_app \
            -I -m bids_app.simulate /data --participants 2
          for level in participant group; do
            "${locked[@]}" -v "$PWD/data:/data:ro" -v "$PWD/out:/out" bids_app /data /out "$level"
          done
          test -s out/group.html
      - uses: docker/login-action@v3
        with:
          registry: ${{ vars.IMAGE_REGISTRY }}
          username: ${{ secrets.IMAGE_USER || github.actor }}
          password: ${{ secrets.IMAGE_TOKEN || github.token }}
      - name: Publish
        env:
          REGISTRY: ${{ vars.IMAGE_REGISTRY }}
        run: |
          for tag in "${GITHUB_REF_NAME#v}" latest; do
            name="${REGISTRY:+$REGISTRY/}${GITHUB_REPOSITORY,,}:$tag"
            docker tag bids_app "$name"
            docker push "$name"
          done
