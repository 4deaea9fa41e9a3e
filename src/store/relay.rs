//! Writes a large file on a thread of its own, so that the kernel copies one part while the next is made.

use std::io::{self, Write};
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};

const PART_BYTES: usize = 1 << 20;
const PARTS_WAITING: usize = 8;

pub struct Relay {
    part: Vec<u8>,
    full: SyncSender<Vec<u8>>,
    emptied: Receiver<Vec<u8>>,
}

pub fn relayed(
    sink: &mut (impl Write + Send),
    write: impl FnOnce(&mut Relay) -> io::Result<()>,
) -> io::Result<()> {
    let ((full, parts), (give_back, emptied)) = (sync_channel::<Vec<u8>>(PARTS_WAITING), channel());
    std::thread::scope(|scope| {
        let pass_on = move || {
            parts.into_iter().try_for_each(|part| sink.write_all(&part).map(|()| drop(give_back.send(part))))
        };
        let writer = std::thread::Builder::new().spawn_scoped(scope, pass_on)?;
        let mut relay = Relay { part: Vec::new(), full, emptied };
        let made = write(&mut relay).and_then(|()| relay.flush());
        drop(relay);
        // If the sink failed, that is why the making did.
        writer.join().unwrap_or_else(|_| Err(io::Error::other("its writer stopped"))).and(made)
    })
}

impl Write for Relay {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.part.extend_from_slice(bytes);
        if self.part.len() >= PART_BYTES {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let mut next = self.emptied.try_recv().unwrap_or_default();
        next.clear();
        self.full.send(std::mem::replace(&mut self.part, next)).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_bytes_arrive_in_order_or_the_sinks_error_does() {
        let bytes: Vec<u8> = (0..20 * PART_BYTES + 5).map(|place| (place % 251) as u8).collect();
        let write = |relay: &mut Relay| bytes.chunks(70_001).try_for_each(|part| relay.write_all(part));
        let mut sink = Vec::new();
        relayed(&mut sink, write).unwrap();
        assert!(sink == bytes);
        assert_eq!(relayed(&mut &mut [0u8; 10][..], write).unwrap_err().kind(), io::ErrorKind::WriteZero);
    }
}
