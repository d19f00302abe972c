//! The file that answers are appended to before the solver sees them.

use std::{
    fs::{File, TryLockError},
    io::{self, Seek, SeekFrom, Write},
    path::Path,
    time::{Duration, Instant},
};

use super::{Record, frames::Writer, header::Version};
use crate::{Error, Result};

/// An append waits for the disk if the last such wait was longer ago than this.
const SYNC_EVERY: Duration = Duration::from_secs(1);

pub struct Journal {
    file: File,
    version: Version,
    /// The length of the header.
    start: u64,
    /// The length of the file's whole frames.
    end: u64,
    writer: Writer,
    synced: Instant,
    process: u32,
}

impl Journal {
    /// Opens or creates the file and locks it, without changing what it holds.
    pub fn lock(path: &Path) -> Result<File> {
        let file =
            File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        if !file.metadata()?.is_file() {
            return Err(Error::Journal("it is not a regular file".into()));
        }
        match file.try_lock() {
            Ok(()) => Ok(file),
            Err(TryLockError::WouldBlock) => Err(Error::Journal(
                "it is in use by another wrapper or process; close that one first".into(),
            )),
            Err(TryLockError::Error(error)) => Err(error.into()),
        }
    }

    /// Carries on after the first `end` bytes of `file`, and drops any others.
    pub fn resume(
        file: File,
        version: Version,
        [start, end]: [u64; 2],
        checksum: u32,
    ) -> Result<Self> {
        if file.metadata()?.len() > end {
            file.set_len(end)?;
        }
        let writer = Writer { bytes: Vec::new(), checksum };
        Ok(Self {
            file,
            version,
            start,
            end,
            writer,
            synced: Instant::now(),
            process: std::process::id(),
        })
    }

    /// Starts `file`, which is at `path`, with the header in `writer`.
    pub fn start(file: File, path: &Path, writer: Writer) -> Result<Self> {
        let mut journal = Self::resume(file, Version::Two, [writer.bytes.len() as u64, 0], 0)?;
        journal.writer = writer;
        journal.flush(true)?;
        // The name must reach the disk too. Not every system can sync a directory.
        if let Some(directory) = std::path::absolute(path)?.parent() {
            let _ = File::open(directory).and_then(|directory| directory.sync_all());
        }
        Ok(journal)
    }

    /// Appends a record, or leaves the file as it was.
    pub fn append(&mut self, record: &Record) -> Result<()> {
        if self.process != std::process::id() {
            return Err(Error::Journal("the journal belongs to the process that opened it".into()));
        }
        let checksum = self.writer.checksum;
        self.writer.bytes.clear();
        let mut encoded = Ok(());
        if self.end == self.start {
            encoded = self.writer.frame(&[record.point.len() as u64], &[]);
        }
        let encoded = encoded.and_then(|()| record.write(&mut self.writer, self.version));
        let written = encoded.and_then(|()| Ok(self.flush(self.synced.elapsed() > SYNC_EVERY)?));
        written.inspect_err(|_| self.writer.checksum = checksum)
    }

    fn flush(&mut self, sync: bool) -> io::Result<()> {
        let mut write = || -> io::Result<()> {
            self.file.seek(SeekFrom::Start(self.end))?;
            self.file.write_all(&self.writer.bytes)?;
            if sync {
                self.file.sync_data()?;
                self.synced = Instant::now();
            }
            Ok(())
        };
        // Should the cut fail too, the next append overwrites the remains.
        write().inspect_err(|_| drop(self.file.set_len(self.end)))?;
        self.end += self.writer.bytes.len() as u64;
        Ok(())
    }

    /// Waits for the disk and releases the lock. A forked child only lets go of its handle.
    pub fn close(self) -> Result<()> {
        if self.process == std::process::id() {
            self.file.sync_data()?;
            self.file.unlock()?;
        }
        Ok(())
    }
}
