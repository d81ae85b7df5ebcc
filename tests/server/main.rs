//! Tests of the whole server, over the wire. They are one binary, since each one links DataFusion.

mod cancel;
mod client;
mod continuous;
mod copy;
mod copy_columns;
mod copy_out;
mod cursors;
mod expressions;
mod faults;
mod formats;
mod harness;
mod import;
mod kills;
mod manual;
mod memory;
mod model;
mod operating;
mod privileges;
mod process;
mod protocol;
mod pushdown;
mod raw;
mod reference;
mod s3;
mod slt;
mod stores;
