import java.io.IOException;
import java.nio.file.Path;

/** Dendro, loaded as usual and then asked in standard SQL, as its peers are. */
final class DendroTable extends TableTarget<byte[]> {
  private final Dendro tree;

  DendroTable(Workload w, String variant) {
    super(w, variant);
    tree = new Dendro(w, variant);
  }

  @Override
  void start(Path dir) throws Exception {
    tree.start(dir);
    process = tree.process;
  }

  @Override
  Client connect() throws Exception {
    return tree.connect();
  }

  @Override
  void createSchema(Client client) throws Exception {
    tree.createSchema(client);
  }

  @Override
  byte[] encode(Workload.Block block) {
    return tree.encode(block);
  }

  @Override
  Sink<byte[]> openSink() throws Exception {
    return tree.openSink();
  }

  @Override
  void flush(Client client) throws Exception {
    tree.flush(client);
  }

  @Override
  long dataBytes(Path dir) throws IOException {
    return tree.dataBytes(dir);
  }
}
