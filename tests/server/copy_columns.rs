//! `COPY` in Dendro's own two formats: blocks in, and Arrow out.

use arrow::array::AsArray;
use arrow::datatypes::TimestampMillisecondType;
use arrow::ipc::reader::StreamReader;
use dendro::shared::Block;
use dendro_storage::{Path, Value};
use futures::TryStreamExt;

use crate::copy::{connect, copy_in};
use crate::harness::{TestServer, ask, rows, run, state};

const BLOCKS: &str = "COPY root FROM STDIN (FORMAT blocks)";

fn block(device: [&str; 2], name: &str, value: Value) -> Vec<u8> {
    let (mut block, mut bytes) = (Block::default(), Vec::new());
    block.widen(1);
    block.start_row(5);
    block.push(0, &value);
    block.write(&Path::new(device), false, [(name, value.data_type())].into_iter(), &mut bytes);
    bytes
}

#[test]
fn blocks_make_typed_series_and_arrow_gives_them_back() {
    run(async {
        let server = TestServer::start().await;
        let client = connect(&server).await;
        let data =
            [block(["a", "d"], "n", Value::Int32(7)), block(["b", "d"], "n", Value::Float(0.5))]
                .concat();
        client.batch_execute("BEGIN").await.unwrap();
        assert_eq!(copy_in(&client, BLOCKS, data.chunks(3)).await.unwrap(), 2);
        client.batch_execute("ROLLBACK").await.unwrap();
        assert_eq!(rows(&client, "COUNT STORAGE GROUP").await, ["0"]);
        copy_in(&client, BLOCKS, [&data]).await.unwrap();
        assert_eq!(
            rows(&client, "SELECT LAST n FROM root.**").await,
            ["5 root.a.d.n 7 INT32", "5 root.b.d.n 0.5 FLOAT"]
        );

        let grant =
            "CREATE USER ann 'ann-secret'; GRANT USER ann PRIVILEGES INSERT_TIMESERIES ON root.a";
        client.batch_execute(grant).await.unwrap();
        let ann = server.connect("ann").await;
        for (client, sql, data, code) in [
            (&client, BLOCKS, &data[..data.len() - 1], "22P04"),
            (&client, BLOCKS, b"\x01\0\0\0x", "22P04"),
            (&client, BLOCKS, &block(["a", "d"], "n", Value::Int64(7)), "42804"),
            (&client, "COPY root.a FROM STDIN (FORMAT blocks)", &data, "22023"),
            (&client, "COPY root.a.d FROM STDIN (FORMAT arrow)", &data, "0A000"),
            (&ann, BLOCKS, &data, "42501"),
        ] {
            assert_eq!(
                state(&copy_in(client, sql, [data]).await.unwrap_err()),
                Some(code),
                "{sql}"
            );
        }
        let client = server.connect("root").await;
        let refused = ask(&client, "COPY root.a.d TO STDOUT (FORMAT blocks)").await.err().unwrap();
        assert_eq!(state(&refused), Some("0A000"));

        let stream = client.copy_out("COPY (SELECT n FROM root.**) TO STDOUT (FORMAT arrow)").await;
        let bytes = stream.unwrap().try_collect::<Vec<_>>().await.unwrap().concat();
        let batch = StreamReader::try_new(&bytes[..], None).unwrap().next().unwrap().unwrap();
        assert_eq!(batch.column(0).as_primitive::<TimestampMillisecondType>().values(), &[5]);
        assert_eq!(batch.schema().field(2).name(), "root.b.d.n");
        assert_eq!(batch.column(2).data_type(), &arrow::datatypes::DataType::Float32);
        server.stop().await;
    });
}
