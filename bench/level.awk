# Turns "second, measure, value" lines into a table of each measure's peak in each third of a run.
# Fails if the last third is far above the second. Steady growth would put it at one and a half times.
BEGIN { FS = "\t" }
{
  if (!($2 in seen)) { seen[$2]; measures[++count] = $2 }
  third = int(3 * ($1 + 1) / (seconds + 1))
  if ($3 + 0 > peak[$2, third]) peak[$2, third] = $3 + 0
}
END {
  print "\n| Peak | First third | Second | Last | Levels off |\n|---|--:|--:|--:|---|"
  for (i = 1; i <= count; i++) {
    name = measures[i]
    # A count of files moves by whole compactions, and the tail of a latency with the machine's other work.
    slack = name == "Files" ? 3 : name ~ /^99th/ ? 50 : name ~ /^Median/ ? 0.2 : 0
    # Much of the memory is fixed, so a leak shows less.
    ratio = name ~ /^Resident/ ? 1.15 : 1.25
    levels = peak[name, 2] > 0 && peak[name, 2] <= ratio * peak[name, 1] + slack
    failed += !levels
    printf "| %s | %.4g | %.4g | %.4g | %s |\n", name, peak[name, 0], peak[name, 1], peak[name, 2], levels ? "yes" : "no"
  }
  exit failed > 0
}
