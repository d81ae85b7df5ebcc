# shellcheck shell=bash
# For the scripts here: a server of their own on 127.0.0.1, in a directory that goes when they end.

work="" server_env=() password=$RANDOM$RANDOM$RANDOM secret=$RANDOM$RANDOM$RANDOM

# Takes the server's flags. Sets `work` and `server`, and the variables by which psql finds it.
# A second start has the data of the first.
start_server() {
  local project
  project=$(dirname "${BASH_SOURCE[0]}")/..
  if [[ -z ${DENDRO_BIN:-} ]]; then
    (cd "$project" && cargo build --release --locked)
    DENDRO_BIN=${CARGO_TARGET_DIR:-$project/target}/release/dendro
  fi
  [[ -n $work ]] || work=$(mktemp -d "${BENCH_DIR:-${TMPDIR:-/tmp}}/dendro.XXXXXX")
  trap 'jobs -p | xargs -r kill 2>/dev/null || true; wait; rm -rf "$work"' EXIT
  unset "${!PG@}"
  export LC_ALL=C PGHOST=127.0.0.1 PGPORT="" PGUSER=root PGPASSWORD=$password PGDATABASE=dendro
  : >"$work/out"
  env -i DENDRO_PASSWORD="$PGPASSWORD" DENDRO_WORKER_SECRET="$secret" "${server_env[@]}" \
    "$DENDRO_BIN" serve --data-dir "$work/data" --listen $PGHOST:0 --slow-query off "$@" \
    >"$work/out" 2>>"$work/log" &
  server=$!
  while [[ -z $PGPORT ]]; do
    kill -0 "$server" 2>/dev/null || { cat "$work/log" >&2 && exit 1; }
    sleep 0.1
    PGPORT=$(sed -n 's/.*psql .* -p \([0-9]*\) .*/\1/p' "$work/out")
  done
}

ask() { psql -XAtq -v ON_ERROR_STOP=1 -c "$1"; }

# The server's resident memory in MiB: VmRSS now, or VmHWM at its peak.
resident() { awk -v field="$1:" '$1 == field { printf "%.0f\n", $2 / 1024 }' "/proc/$server/status"; }

failures=0
fail() {
  echo "FAILED: $1" >&2
  failures=$((failures + 1))
}

finish() {
  if grep -E 'ERROR|WARN|panicked' "$work/log" >&2; then fail "the server logged trouble"; fi
  exit $((failures > 0))
}
