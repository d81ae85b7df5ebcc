import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.SplittableRandom;

/** A fleet of devices, each reporting ten bounded random walks every ten seconds. */
final class Workload {
  static final int MEASUREMENTS = 10;
  static final int STEPS = 4320 * Integer.parseInt(Target.env("BENCH_LENGTH", "1"));
  static final int STEPS_PER_MINUTE = 6;
  static final int STEPS_PER_HOUR = 360;
  static final String COLUMNS = "m0, m1, m2, m3, m4, m5, m6, m7, m8, m9";

  private static final long START_MS = 1_704_067_200_000L; // 2024-01-01T00:00Z
  private static final int TOP = 10_000; // in hundredths
  private static final int MAX_MOVE = 50; // in hundredths

  /** A rectangle of rows; the upper bounds are exclusive. */
  record Block(int firstDevice, int endDevice, int firstStep, int endStep) {}

  record Row(int step, int device) {
    long time() {
      return Workload.time(step, device);
    }
  }

  final int devices;
  final int steps;
  /** Indexed by step, then device, then measurement. */
  private final short[] hundredths;

  private final String[] names;

  Workload(int devices, int steps) {
    this.devices = devices;
    this.steps = steps;
    names = new String[devices];
    for (int d = 0; d < devices; d++) names[d] = String.format("root.fleet.d%04d", d);
    int series = devices * MEASUREMENTS;
    hundredths = new short[series * steps];
    Random random = new Random(42);
    for (int i = 0; i < series; i++) hundredths[i] = (short) random.nextInt(TOP + 1);
    for (int i = series; i < hundredths.length; i++) {
      int next = Math.abs(hundredths[i - series] + random.nextInt(2 * MAX_MOVE + 1) - MAX_MOVE);
      hundredths[i] = (short) (next > TOP ? 2 * TOP - next : next);
    }
  }

  static long time(int step) {
    return START_MS + step * 10_000L;
  }

  String device(int device) {
    return names[device];
  }

  /** A number from 0 up to 1 that is the same for each call with these arguments. */
  private static double chance(int step, int device, int measurement) {
    return new SplittableRandom(((long) step << 32) + (long) device * MEASUREMENTS + measurement).nextDouble();
  }

  /** The time of one row, which lies within its step. */
  static long time(int step, int device) {
    return time(step) + (Case.CHOSEN == Case.JITTER ? (long) (5000 * chance(step, device, 0)) : 0);
  }

  /** Steps beyond the end repeat the values from the start. A boolean or a text is given by its number. */
  double value(int step, int device, int measurement) {
    int walk = hundredths[((step % steps) * devices + device) * MEASUREMENTS + measurement];
    return switch (Case.CHOSEN.type(measurement)) {
      case DOUBLE -> (walk + (Case.CHOSEN == Case.MANTISSA ? chance(step, device, measurement) : 0)) / 100.0;
      case BIGINT -> (walk + 50) / 100;
      case BOOLEAN -> walk > TOP / 2 ? 1 : 0;
      case VARCHAR -> walk / 1001;
    };
  }

  static String text(double value) {
    return "state" + (int) value;
  }

  /** Appends the ten values of a row, each after a comma. */
  StringBuilder appendValues(StringBuilder out, int step, int device) {
    for (int m = 0; m < MEASUREMENTS; m++) {
      double value = value(step, device, m);
      out.append(',');
      switch (Case.CHOSEN.type(m)) {
        case DOUBLE -> out.append(value);
        case BIGINT -> out.append((long) value);
        case BOOLEAN -> out.append(value > 0);
        case VARCHAR -> out.append(text(value));
      }
    }
    return out;
  }

  private static boolean isLate(int step, int device) {
    return Case.CHOSEN == Case.LATE && chance(step, device, 0) < 0.1;
  }

  /** The rows that a block of the bulk route sends. The last one also has all that are still late. */
  List<Row> rows(Block block) {
    List<Row> rows = new ArrayList<>();
    int end = block.endStep() + (block.endStep() == steps ? STEPS_PER_HOUR : 0);
    for (int s = block.firstStep(); s < end; s++) {
      int hourAgo = s - STEPS_PER_HOUR;
      for (int d = block.firstDevice(); d < block.endDevice(); d++) {
        if (s < block.endStep() && !isLate(s, d)) rows.add(new Row(s, d));
        if (hourAgo >= 0 && isLate(hourAgo, d)) rows.add(new Row(hourAgo, d));
      }
    }
    return rows;
  }

  /** Cuts a range of steps into blocks of the given shape, in time order. */
  List<Block> blocks(int firstStep, int endStep, int blockDevices, int blockSteps) {
    List<Block> blocks = new ArrayList<>();
    for (int s = firstStep; s < endStep; s += blockSteps) {
      for (int d = 0; d < devices; d += blockDevices) {
        blocks.add(new Block(d, Math.min(d + blockDevices, devices), s, Math.min(s + blockSteps, endStep)));
      }
    }
    return blocks;
  }
}
