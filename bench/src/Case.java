import java.util.Locale;

/** A variation on the workload, or on the conditions under which it is queried. BENCH_CASE chooses one. */
enum Case {
  PLAIN,
  /** Doubles whose every bit varies. */
  MANTISSA,
  INTEGERS,
  /** Five booleans and five short texts. */
  STATES,
  /** Each row comes up to five seconds after its step. */
  JITTER,
  /** A tenth of the rows arrive an hour late. */
  LATE,
  /** Nothing is flushed between the load and the queries. */
  UNFLUSHED,
  /** Another connection goes on loading later rows meanwhile. */
  LOADING,
  /** Fifteen more connections run the same query. */
  CROWD,
  /** Each query runs once, after a restart, with the data files out of the page cache. */
  COLD;

  enum Type { DOUBLE, BIGINT, BOOLEAN, VARCHAR }

  static final Case CHOSEN = valueOf(Target.env("BENCH_CASE", "plain").toUpperCase(Locale.ROOT));

  Type type(int measurement) {
    return switch (this) {
      case INTEGERS -> Type.BIGINT;
      case STATES -> measurement < 5 ? Type.BOOLEAN : Type.VARCHAR;
      default -> Type.DOUBLE;
    };
  }

  /** Booleans and texts have no average, and a load changes what has no time range. */
  boolean runs(Query query) {
    return switch (this) {
      case STATES -> query == Query.RAW_1H || query == Query.EXPORT;
      case LOADING -> query != Query.TOTAL && query != Query.EXPORT;
      default -> true;
    };
  }
}
