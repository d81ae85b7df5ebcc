import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.Random;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.function.BooleanSupplier;

/**
 * Measures one system and prints "system, metric, value" lines, separated by tabs.
 * Usage: Bench SYSTEM DIR DEVICES PHASE,...
 */
final class Bench<B> {
  private static final int CONNECTIONS = 2;
  private static final int SEED_STEPS = 120;
  private static final int SLICE_STEPS = 200;
  /** Points a second. */
  private static final double LOAD_RATE = 1e6;
  private static final int REPEATS = Integer.parseInt(Target.env("BENCH_REPEATS", "3"));
  private static final double WARM_SECONDS = Double.parseDouble(Target.env("BENCH_WARM_SECONDS", "3"));
  private static final double QUERY_SECONDS = Double.parseDouble(Target.env("BENCH_QUERY_SECONDS", "2"));

  private final String system;
  private final Target<B> target;
  private final Workload w;
  private final Path dir;
  private final Memory.Usage baseline;
  /** The steps that were loaded beyond the workload while queries ran. */
  private volatile int loadedSteps;

  private Bench(String system, Target<B> target, Path dir) {
    this.system = system;
    this.target = target;
    this.w = target.w;
    this.dir = dir;
    this.baseline = Memory.of(target.handle());
  }

  public static void main(String[] args) throws Exception {
    Path path = Path.of(args[1]).toAbsolutePath();
    Workload fleet = new Workload(Integer.parseInt(args[2]), Workload.STEPS);
    List<String> phases = List.of(args[3].split(","));
    Bench<?> bench = create(args[0], fleet, path);
    bench.run(phases.contains("insert"), bench::multiRowInserts);
    bench.run(phases.contains("single"), bench::singleRowInserts);
    bench.run(phases.contains("load") || phases.contains("query"), () -> bench.load(phases.contains("query")));
    bench.run(phases.contains("nab"), bench::nab);
    if (phases.contains("series")) {
      Bench<?> wide = create(args[0], new Workload(fleet.devices * 100, 1), path);
      wide.run(true, wide::manySeries);
    }
  }

  private static Bench<?> create(String system, Workload w, Path dir) throws Exception {
    String[] name = (system + "-").split("-", -1);
    Target<?> target = switch (name[0]) {
      case "postgres" -> new Postgres(w, name[1]);
      case "questdb" -> new QuestDb(w, name[1]);
      case "duckdb" -> new DuckDb(w, name[1]);
      case "dendro" -> name[1].equals("sql") ? new DendroTable(w, name[1]) : new Dendro(w, name[1]);
      // By name, because it is compiled only where IoTDB is at hand.
      case "iotdb" -> (Target<?>) Class.forName("Iotdb")
          .getDeclaredConstructor(Workload.class, String.class).newInstance(w, name[1]);
      default -> throw new IllegalArgumentException("unknown system " + system);
    };
    Runtime.getRuntime().addShutdownHook(new Thread(() -> {
      Process server = target.process;
      if (server != null) server.destroy();
    }));
    return new Bench<>(system, target, dir);
  }

  private interface Step {
    void run() throws Exception;
  }

  private void run(boolean wanted, Step phase) throws Exception {
    if (!wanted) return;
    try {
      phase.run();
    } finally {
      target.stop();
      deleteData();
    }
  }

  /** Starts a new server and lets the bulk route create the series. */
  private Client startSeeded() throws Exception {
    startEmpty(new Samples());
    Client client = target.connect();
    target.createSchema(client);
    bulkLoad(client, encode(SEED_STEPS), SEED_STEPS);
    return client;
  }

  private void multiRowInserts() throws Exception {
    try (Client client = startSeeded()) {
      Samples rates = new Samples();
      long begin = System.nanoTime();
      for (int step = SEED_STEPS; rates.needs(REPEATS) && secondsSince(begin) < 20; step += SLICE_STEPS) {
        List<String> statements = target.insertBlocks(step, step + SLICE_STEPS).stream().map(target::insert).toList();
        Samples.Watch watch = new Samples.Watch();
        sendAll(statements, this::statementSink);
        target.awaitRows(client, (long) (step + SLICE_STEPS) * w.devices);
        rates.add(points(SLICE_STEPS) / watch.seconds() / 1e6, watch.quiet());
      }
      report("ingest, 100-row INSERT (M points/s)", rates);
    }
  }

  private void singleRowInserts() throws Exception {
    try (Client client = startSeeded()) {
      long rows = insertSingleRows(client, (long) SEED_STEPS * w.devices, 2 * WARM_SECONDS, new Samples());
      Samples rates = new Samples();
      while (rates.needs(1)) rows = insertSingleRows(client, rows, 5, rates);
      report("ingest, 1-row INSERT (statements/s)", rates);
    }
  }

  /** Takes and returns the number of rows stored. */
  private long insertSingleRows(Client client, long stored, double seconds, Samples rates) throws Exception {
    Samples.Watch watch = new Samples.Watch();
    long rows = stored;
    for (; watch.seconds() < seconds; rows++) {
      client.execute(target.insertOne((int) (rows / w.devices), (int) (rows % w.devices)));
    }
    target.awaitRows(client, rows);
    rates.add((rows - stored) / watch.seconds(), watch.quiet());
    return rows;
  }

  private Target.Sink<String> statementSink() throws Exception {
    Client client = target.connect();
    return new Target.Sink<>() {
      @Override
      public void send(String statement) throws Exception {
        client.execute(statement);
      }

      @Override
      public void close() throws Exception {
        client.close();
      }
    };
  }

  /** Bulk loads, each into a new server; then queries and restarts on the last one. */
  private void load(boolean withQueries) throws Exception {
    List<B> batches = encode(w.steps);
    Samples starts = new Samples();
    Samples rates = new Samples();
    Samples flushedRates = new Samples();
    while (rates.needs(REPEATS)) {
      startEmpty(starts);
      try (Memory memory = new Memory(target, baseline); Client client = target.connect()) {
        Thread.sleep(1000);
        if (rates.all.isEmpty()) report("memory, idle and empty (MiB)", memory.now().total());
        target.createSchema(client);
        Samples.Watch watch = new Samples.Watch();
        bulkLoad(client, batches, w.steps);
        rates.add(points(w.steps) / watch.seconds() / 1e6, watch.quiet());
        if (Case.CHOSEN != Case.UNFLUSHED) target.flush(client);
        flushedRates.add(points(w.steps) / watch.seconds() / 1e6, watch.quiet());
        if (rates.needs(REPEATS)) continue;

        report("ingest, bulk (M points/s)", rates);
        if (Case.CHOSEN != Case.UNFLUSHED) report("ingest, bulk and flush (M points/s)", flushedRates);
        report("start, empty (ms)", starts);
        report("memory, peak in load (MiB)", memory.peak);
        batches.clear();
        target.afterLoad(client);
        if (withQueries) {
          queries();
          report("memory, peak with queries (MiB)", memory.peak);
          report("memory, peak without mapped files (MiB)", memory.peakAnonymous);
          if (Case.CHOSEN == Case.PLAIN && target instanceof Dendro) patterns(client);
        }
      }
    }
    target.stop();
    if (Case.CHOSEN == Case.UNFLUSHED || Case.CHOSEN == Case.LOADING) return;
    report("size, fleet (bytes/point)", target.dataBytes(dir) / points(w.steps));
    if (withQueries && Case.CHOSEN == Case.PLAIN) restarts("loaded", REPEATS);
  }

  private void queries() throws Exception {
    System.gc();
    List<String> wrong = new ArrayList<>();
    for (Query query : Query.values()) {
      for (Query.Form form : target.forms(query)) {
        if (!Case.CHOSEN.runs(query) || (Case.CHOSEN != Case.PLAIN && form != Query.Form.TEXT)) continue;
        String label = query.label(form);
        if (Case.CHOSEN == Case.COLD) restartCold();
        try (Client client = target.connect()) {
          Query.Args fixed = query.draw(w, new Random(7));
          Query.Answer expected = query.expected(w, fixed);
          Samples first = new Samples();
          Samples.Watch watch = new Samples.Watch();
          Query.Answer actual = client.query(target.select(query, fixed, form), query.large());
          first.add(watch.seconds() * 1000, watch.quiet());
          System.err.println(system + ": " + label + ": " + actual);
          // Once a load has gone on, the latest points are no longer the workload's.
          boolean known = loadedSteps == 0 || query != Query.LAST_ALL;
          if (known && !expected.matches(actual)) wrong.add(label + " (expected " + expected + ")");
          report("query, " + label + " (ms)", Case.CHOSEN == Case.COLD ? first : timeWarm(client, query, form));
        } catch (Exception e) {
          System.err.println(system + ": " + label + ": " + e);
          report("query, " + label + " (ms)", "failed");
        }
      }
    }
    report("wrong answers", wrong.isEmpty() ? "none" : String.join("; ", wrong));
  }

  private void patterns(Client client) throws Exception {
    for (boolean windows : List.of(false, true)) {
      for (int devices = 10; devices <= Math.min(w.devices, 1000); devices *= 10) {
        String label = String.format("pattern, %s of %,d series", windows ? "windows" : "rows", devices * Workload.MEASUREMENTS);
        report(label + " (us/value)", Patterns.microsPerValue(client, w, devices, windows));
      }
    }
  }

  private Samples timeWarm(Client client, Query query, Query.Form form) throws Exception {
    Background others = switch (Case.CHOSEN) {
      case LOADING -> new Background(1, (number, wanted) -> keepLoading(wanted));
      default -> new Background(Case.CHOSEN == Case.CROWD ? 15 : 0, (number, wanted) -> {
        try (Client other = target.connect()) {
          for (Random random = new Random(number); wanted.getAsBoolean(); ) time(other, query, form, random);
        }
      });
    };
    try (others) {
      Random random = new Random(11);
      for (long begin = System.nanoTime(); secondsSince(begin) < WARM_SECONDS; ) time(client, query, form, random);
      return timeRepeatedly(client, query, form, random);
    }
  }

  /** Sends later steps at up to {@link #LOAD_RATE}, so that every system has the same work to do. */
  private void keepLoading(BooleanSupplier wanted) throws Exception {
    long begin = System.nanoTime();
    for (int sent = 0; wanted.getAsBoolean(); ) {
      if (points(sent) > secondsSince(begin) * LOAD_RATE) {
        Thread.sleep(5);
        continue;
      }
      int first = w.steps + loadedSteps;
      try (Target.Sink<B> sink = target.openSink()) {
        sink.send(target.encode(new Workload.Block(0, w.devices, first, first + SEED_STEPS)));
      }
      loadedSteps += SEED_STEPS;
      sent += SEED_STEPS;
    }
  }

  /** Drops only the system's own files from the page cache, which needs no privilege. */
  private void restartCold() throws Exception {
    target.stop();
    String script = "sync -f .; find . -type f -exec dd if={} iflag=nocache count=0 status=none ';'";
    if (new ProcessBuilder("sh", "-c", script).directory(dir.toFile()).inheritIO().start().waitFor() != 0) {
      throw new IOException("the page cache was not dropped");
    }
    startAndAsk(new Client.Sql(target.ping()), 0, new Samples());
  }

  /** Runs in short spells, and for up to three times as long if spells are disturbed. */
  private Samples timeRepeatedly(Client client, Query query, Query.Form form, Random random) throws Exception {
    Samples millis = new Samples();
    double quietSeconds = 0;
    long begin = System.nanoTime();
    while (millis.all.size() < REPEATS || (quietSeconds < QUERY_SECONDS && secondsSince(begin) < 3 * QUERY_SECONDS)) {
      Samples.Watch watch = new Samples.Watch();
      List<Double> spell = new ArrayList<>();
      while (watch.seconds() < 0.5) spell.add(time(client, query, form, random));
      boolean quiet = watch.quiet();
      for (double one : spell) millis.add(one, quiet);
      if (quiet) quietSeconds += watch.seconds();
    }
    return millis;
  }

  private double time(Client client, Query query, Query.Form form, Random random) throws Exception {
    Client.Sql sql = target.select(query, query.draw(w, random), form);
    long start = System.nanoTime();
    client.query(sql, query.large());
    return secondsSince(start) * 1000;
  }

  /** From a clean stop to the latest point of a series. */
  private void restarts(String state, int repeats) throws Exception {
    Query.Args args = Query.LAST_ONE.draw(w, new Random(7));
    Samples millis = new Samples();
    while (millis.needs(repeats)) {
      target.stop();
      startAndAsk(target.select(Query.LAST_ONE, args, Query.Form.TEXT), 1, millis);
    }
    report("start, " + state + " (ms)", millis);
    if (baseline.total() > 0) return; // this process keeps what earlier runs freed
    Thread.sleep(1000);
    report("memory, idle after restart, " + state + " (MiB)", Memory.of(target.handle()).total());
  }

  /** Real sensor files, one series each; of two points at one time, the later stands. */
  private void nab() throws Exception {
    Map<String, SortedMap<Long, Double>> series = new TreeMap<>();
    try (var files = Files.walk(Path.of(System.getenv("NAB_DIR")))) {
      for (Path file : files.filter(f -> f.toString().endsWith(".csv")).toList()) {
        SortedMap<Long, Double> points = new TreeMap<>();
        List<String> lines = Files.readAllLines(file);
        for (String line : lines.subList(1, lines.size())) {
          String[] fields = line.split(",");
          points.put(Instant.parse(fields[0].replace(' ', 'T') + "Z").toEpochMilli(), Double.parseDouble(fields[1]));
        }
        series.put(file.getFileName().toString().replace(".csv", "").replace('-', '_'), points);
      }
    }
    startEmpty(new Samples());
    try (Client client = target.connect()) {
      if (!target.storeSeries(client, series)) return;
      target.flush(client);
    }
    target.stop();
    report("size, NAB (bytes/point)", (double) target.dataBytes(dir) / series.values().stream().mapToInt(Map::size).sum());
  }

  /** A hundred times the devices, one row each. */
  private void manySeries() throws Exception {
    List<B> batches = encode(1);
    startEmpty(new Samples());
    long emptyHeap = target.liveHeap();
    try (Client client = target.connect()) {
      target.createSchema(client);
      reportSeconds("many series, create and write (s)", () -> bulkLoad(client, batches, 1));
      reportSeconds("many series, flush (s)", () -> target.flush(client));
    }
    if (emptyHeap >= 0) report("many series, live heap (bytes/series)", (target.liveHeap() - emptyHeap) / points(1));
    restarts("many series", 1);
    if (emptyHeap >= 0) {
      report("many series, live heap after restart (bytes/series)", (target.liveHeap() - emptyHeap) / points(1));
    }
  }

  private List<B> encode(int endStep) throws Exception {
    List<B> batches = new ArrayList<>();
    for (Workload.Block block : target.batches(endStep)) batches.add(target.encode(block));
    return batches;
  }

  private void bulkLoad(Client client, List<B> batches, int endStep) throws Exception {
    sendAll(batches, target::openSink);
    target.awaitRows(client, (long) endStep * w.devices);
  }

  /** Each connection takes the next item as soon as it is free. */
  private static <T> void sendAll(List<T> items, Callable<Target.Sink<T>> open) throws Exception {
    Queue<T> queue = new ConcurrentLinkedQueue<>(items);
    Callable<Void> worker = () -> {
      try (Target.Sink<T> sink = open.call()) {
        for (T item = queue.poll(); item != null; item = queue.poll()) sink.send(item);
      }
      return null;
    };
    ExecutorService pool = Executors.newFixedThreadPool(CONNECTIONS);
    try {
      for (Future<Void> done : pool.invokeAll(Collections.nCopies(CONNECTIONS, worker))) done.get();
    } finally {
      pool.shutdown();
    }
  }

  private void startEmpty(Samples millis) throws Exception {
    target.stop();
    deleteData();
    Files.createDirectories(dir);
    target.prepare(dir);
    System.gc();
    startAndAsk(new Client.Sql(target.ping()), 0, millis);
  }

  /** Records the time from starting the process to the first answer. */
  private void startAndAsk(Client.Sql sql, int rowsAtLeast, Samples millis) throws Exception {
    Samples.Watch watch = new Samples.Watch();
    target.start(dir);
    while (true) {
      try (Client client = target.connect()) {
        if (client.query(sql, false).rows < rowsAtLeast) throw new IOException("no answer to " + sql.text());
        millis.add(watch.seconds() * 1000, watch.quiet());
        return;
      } catch (Exception notReady) {
        if (watch.seconds() > 120 || !target.handle().isAlive()) throw notReady;
        Thread.sleep(5);
      }
    }
  }

  private void deleteData() throws IOException {
    if (!Files.exists(dir)) return;
    try (var files = Files.walk(dir)) {
      for (Path file : files.sorted(Comparator.reverseOrder()).toList()) Files.delete(file);
    }
  }

  private double points(int steps) {
    return (double) steps * w.devices * Workload.MEASUREMENTS;
  }

  private static double secondsSince(long nanos) {
    return (System.nanoTime() - nanos) / 1e9;
  }

  private void reportSeconds(String metric, Step step) throws Exception {
    Samples seconds = new Samples();
    Samples.Watch watch = new Samples.Watch();
    step.run();
    seconds.add(watch.seconds(), watch.quiet());
    report(metric, seconds);
  }

  /** The median, with a dagger if every sample was disturbed. */
  private void report(String metric, Samples samples) {
    System.err.println(system + ": " + metric + ": " + samples);
    report(metric, format(samples.median()) + (samples.quiet.isEmpty() ? " &dagger;" : ""));
  }

  private void report(String metric, double value) {
    report(metric, format(value));
  }

  private static String format(double value) {
    return String.format(value >= 100 ? "%,.0f" : value >= 10 ? "%.1f" : value >= 1 ? "%.2f" : "%.3f", value);
  }

  private void report(String metric, String value) {
    System.out.println(system + "\t" + metric + "\t" + value);
  }
}
