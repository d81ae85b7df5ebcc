//! Tests of the whole server, over the wire. They are one binary, since each one links DataFusion.

mod harness;
mod manual;
mod model;
mod privileges;
mod process;
mod reference;
mod slt;
