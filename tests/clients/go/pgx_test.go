// Package clients tests pgx against the server that the PG* variables name.
package clients

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

var modes = []pgx.QueryExecMode{
	pgx.QueryExecModeCacheStatement, pgx.QueryExecModeExec, pgx.QueryExecModeSimpleProtocol,
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal(t *testing.T, found, expected any) {
	t.Helper()
	if !reflect.DeepEqual(found, expected) {
		t.Fatalf("found %v, expected %v", found, expected)
	}
}

func connect(t *testing.T) *pgx.Conn {
	conn, err := pgx.Connect(t.Context(), "")
	check(t, err)
	t.Cleanup(func() { _ = conn.PgConn().Conn().Close() })
	check(t, conn.Ping(t.Context()))
	return conn
}

func query(t *testing.T, conn *pgx.Conn, sql string, arguments ...any) [][]any {
	t.Helper()
	rows, _ := conn.Query(t.Context(), sql, arguments...)
	all, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) ([]any, error) { return row.Values() })
	check(t, err)
	return all
}

func readings() (rows [][]any) {
	for n := range 20 {
		at, text := time.UnixMilli(1706688000123+int64(n)), fmt.Sprintf(`it's a\b é%d`, n)
		rows = append(rows, []any{at, n%2 == 0, int32(-n), int64(1<<60 + n), float32(n) / 4, float64(n) / 3, text})
	}
	return rows
}

func TestPreparedWritesAndBatches(t *testing.T) {
	conn, rows := connect(t), readings()
	insert := "INSERT INTO root.sink.pgx(time, b, i, l, f, d, t) VALUES ($1, $2, $3, $4, $5, $6, $7)"
	for n, mode := range modes {
		_, err := conn.Exec(t.Context(), insert, append([]any{mode}, rows[n]...)...)
		check(t, err)
	}
	batch := &pgx.Batch{}
	for _, row := range rows[len(modes):] {
		batch.Queue(insert, row...)
	}
	check(t, conn.SendBatch(t.Context(), batch).Close())
	sql := "SELECT b, i, l, f, d, t FROM root.sink.pgx WHERE time >= $1 LIMIT $2"
	equal(t, query(t, conn, sql, rows[0][0], 100), rows)
}

func TestQueryShapes(t *testing.T) {
	conn := connect(t)
	query(t, conn, "SET time_display_type = long")
	shapes, err := os.ReadFile(os.Getenv("TEST_SHAPES"))
	check(t, err)
	for line := range strings.Lines(string(shapes)) {
		sql, answer, _ := strings.Cut(strings.TrimSpace(line), " => ")
		expected := "[[" + strings.NewReplacer(",", " ", ";", "] [", "NULL", "<nil>").Replace(answer) + "]]"
		for _, mode := range modes {
			equal(t, fmt.Sprint(query(t, conn, sql, mode)), expected)
		}
	}
}

func TestErrorAndRecovery(t *testing.T) {
	conn, batch := connect(t), &pgx.Batch{}
	batch.Queue("INSERT INTO root.big.d(time, n) VALUES (0, 1)")
	batch.Queue("INSERT INTO root.big.d(time, n) VALUES (0, $1)", "high")
	var refusal *pgconn.PgError
	equal(t, errors.As(conn.SendBatch(t.Context(), batch).Close(), &refusal), true)
	equal(t, refusal.Code, "22P02")
	equal(t, query(t, conn, "SELECT count(n) FROM root.big.d"), [][]any{{int64(50000)}})
}

func TestLargeFetchInSteps(t *testing.T) {
	conn, count := connect(t), int64(0)
	query(t, conn, "BEGIN")
	query(t, conn, "DECLARE steps CURSOR FOR SELECT n FROM root.big.d WHERE n > $1", 0)
	for range 10 {
		for _, row := range query(t, conn, "FETCH 7000 FROM steps") {
			count++
			equal(t, row[1], count)
		}
	}
	equal(t, count, int64(50000))
}

func TestCopyIntoTable(t *testing.T) {
	conn, rows := connect(t), readings()
	columns := []string{"time", "b", "i", "l", "f", "d", "t", "device"}
	source := pgx.CopyFromSlice(len(rows), func(n int) ([]any, error) {
		return append(rows[n], "root.sink.pgx_copy"), nil
	})
	_, err := conn.CopyFrom(t.Context(), pgx.Identifier{"sink"}, columns, source)
	check(t, err)
	equal(t, query(t, conn, "SELECT b, i, l, f, d, t FROM root.sink.pgx_copy"), rows)
}
