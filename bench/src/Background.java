import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.function.BooleanSupplier;

/** Work on other connections that goes on while a query is timed. Closing it waits, and reports its failures. */
final class Background implements AutoCloseable {
  interface Work {
    void run(int number, BooleanSupplier wanted) throws Exception;
  }

  private final ExecutorService pool = Executors.newCachedThreadPool();
  private final List<Future<?>> running = new ArrayList<>();
  private volatile boolean wanted = true;

  Background(int threads, Work work) {
    for (int i = 0; i < threads; i++) {
      int number = i;
      running.add(pool.submit(() -> {
        work.run(number, () -> wanted);
        return null;
      }));
    }
  }

  @Override
  public void close() throws Exception {
    wanted = false;
    pool.shutdown();
    for (Future<?> one : running) one.get();
  }
}
