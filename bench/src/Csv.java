import java.io.IOException;
import java.time.Instant;

/** The workload as CSV. Usage: Csv DEVICES */
final class Csv {
  static byte[] rows(Workload w, Workload.Block block) {
    StringBuilder csv = new StringBuilder();
    for (Workload.Row row : w.rows(block)) {
      csv.append(Instant.ofEpochMilli(row.time())).append(',').append(w.device(row.device()));
      w.appendValues(csv, row.step(), row.device()).append('\n');
    }
    return csv.toString().getBytes();
  }

  public static void main(String[] args) throws IOException {
    Workload w = new Workload(Integer.parseInt(args[0]), Workload.STEPS);
    System.out.println("time,device," + Workload.COLUMNS.replace(" ", ""));
    for (Workload.Block block : w.blocks(0, w.steps, w.devices, 60)) System.out.write(rows(w, block));
    System.out.flush();
  }
}
