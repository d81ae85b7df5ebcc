# Draws Dendro against the best of its peers, from a run's results.tsv: awk -f chart.awk results.tsv > chart.svg
BEGIN { FS = "\t" }
NF == 4 && $2 ~ /^(ingest|query|size, fleet)/ {
  value = $3; gsub(/,| &dagger;/, "", value); value += 0
  metric = $2
  if (value <= 0 || $1 ~ /^(dendro|iotdb)./) next
  cost = metric ~ /^ingest/ ? 1 / value : value
  if ($1 == "dendro") { own[metric] = cost; metrics[++count] = metric }
  else if (!(metric in best) || cost < best[metric]) { best[metric] = cost; peer[metric] = $1 }
}
END {
  axis = 340; perDoubling = 75; height = 44 + 22 * count
  printf "<svg xmlns='http://www.w3.org/2000/svg' width='760' height='%d' font-family='sans-serif' font-size='13'>\n", height
  print "<rect width='100%' height='100%' fill='white'/>"
  print "<text x='8' y='20' font-weight='bold'>Times as fast, or as small, as the best peer (log scale)</text>"
  for (i = 1; i <= count; i++) {
    metric = metrics[i]; ratio = best[metric] / own[metric]; y = 14 + 22 * i
    width = perDoubling * log(ratio) / log(2)
    label = metric; sub(/^(ingest|query), /, "", label); sub(/, fleet| \(.*/, "", label); sub(/ \(.*/, "", label)
    printf "<text x='8' y='%d'>%s</text>\n", y + 13, label
    printf "<rect x='%.0f' y='%d' width='%.0f' height='16' fill='%s'/>\n", axis + (width < 0 ? width : 0), y, (width < 0 ? -width : width), (width < 0 ? "#b4532a" : "#2f7d4f")
    printf "<text x='%.0f' y='%d'>%.2f (%s)</text>\n", axis + (width > 0 ? width : 0) + 6, y + 13, ratio, peer[metric]
  }
  printf "<line x1='%d' x2='%d' y1='32' y2='%d' stroke='black'/>\n</svg>\n", axis, axis, height - 6
}
