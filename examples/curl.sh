#!/bin/sh
# Train, predict and ask how likely a limit is to be passed, with curl alone: sh examples/curl.sh
set -eu
url=${CPCE_URL:-http://127.0.0.1:8000}
here=$(dirname "$0")

call() {
    path=$1
    shift
    curl --silent --show-error --fail-with-body -H "Authorization: Bearer ${CPCE_API_KEY:-}" "$@" "$url$path"
    echo
}

echo "Train on 300 runs:"
call /surrogates -d @"$here/heat_sink.json"

echo "Predict three designs, with 95% bounds, as a table:"
call /surrogates/heat-sink/predict -F data=@"$here/heat_sink_query.csv" -H "Accept: text/csv"

echo "The chance that the thermal resistance is above 1 K/W:"
call /surrogates/heat-sink/propagate -d '{"threshold": 1.0, "quantiles": [0.5, 0.95], "bins": 5}'
