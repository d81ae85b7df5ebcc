# Turns "system, metric, value, case" lines into a Markdown table with a row for each case and system.
BEGIN { FS = "\t" }
NF == 4 && $2 ~ /^(ingest, bulk \(|size|query)/ {
  row = $4 " | " $1
  column = $2; sub(/^(ingest|query), /, "", column); sub(/(, fleet)? \(.*/, "", column)
  if (!(row in seenRow)) { seenRow[row]; rows[++rowCount] = row }
  if (!(column in seenColumn)) { seenColumn[column]; columns[++columnCount] = column }
  cell[row, column] = $3
}
END {
  header = "| Case | System |"; rule = "|---|---|"
  for (c = 1; c <= columnCount; c++) { header = header " " columns[c] " |"; rule = rule "--:|" }
  print header; print rule
  for (r = 1; r <= rowCount; r++) {
    line = "| " rows[r] " |"
    for (c = 1; c <= columnCount; c++) line = line " " cell[rows[r], columns[c]] " |"
    print line
  }
}
