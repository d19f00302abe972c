//! Saving an extension and bringing it back, as bytes or through a journal.

use std::{
    io::{BufReader, Seek},
    path::Path,
};

use super::{
    Label, Past, Record,
    header::{Header, MOST_TAG, Version, up_to},
    journal::Journal,
    reader::{Reader, as_damage},
};
use crate::{Accuracy, Engine, Error, Interrupt, Ledger, Result, Settings};

/// An extension whose whole state follows from its settings and its records.
pub trait Stored: Sized {
    /// An extension with no queries.
    fn new(settings: Settings, engine: Engine) -> Result<Self>;
    /// Its history.
    fn ledger(&self) -> &Ledger;
    /// Its history, to look points up in.
    fn ledger_mut(&mut self) -> &mut Ledger;
    /// What it runs on.
    fn engine(&self) -> &Engine;
    /// Takes a stored answer as given. `total` is how many are being loaded.
    #[doc(hidden)]
    fn restore(&mut self, record: &Record, total: usize, interrupt: Interrupt) -> Result<()>;
    /// Starts after queries that short memory has forgotten.
    #[doc(hidden)]
    fn follow(&mut self, past: Past) {
        self.ledger_mut().follow(past);
    }

    /// The extension in the record format.
    fn to_bytes(&self) -> Result<Vec<u8>> {
        let ledger = self.ledger();
        let (header, abridged) = (
            Header::new(ledger.settings, Accuracy::Unknown, Label::default()),
            ledger.held().start > 0,
        );
        let mut writer = Header { abridged, ..header }.write()?;
        if !ledger.is_empty() {
            writer.frame(&[ledger.dimension() as u64], &[])?;
        }
        if abridged {
            ledger.past.write(&mut writer, ledger.dimension())?;
        }
        for query in ledger.held() {
            ledger.queries[query]
                .record(&ledger.arena, ledger.mixed)
                .write(&mut writer, Version::Two)?;
        }
        Ok(writer.bytes)
    }

    /// The extension that `bytes` hold. Unlike a journal they may not end in a torn record.
    fn from_bytes(bytes: &[u8], engine: Engine, interrupt: Interrupt) -> Result<Self> {
        let (mut source, size) = (bytes, bytes.len() as u64);
        let (header, mut place) = Header::read(&mut source).map_err(as_damage)?;
        let mut extension = Self::new(header.settings, engine).map_err(as_damage)?;
        if let Some((mut reader, past)) = Reader::start(&mut source, &header, place, size)? {
            extension.follow(past);
            reader.restore(&mut source, &mut extension, reader.end, interrupt)?;
            place = reader.place;
        }
        if place.offset < size {
            return Err(Error::Journal("its last record is cut short".into()));
        }
        Ok(extension)
    }

    /// Loads the journal at `path` into this empty extension, and appends to it from now on.
    ///
    /// `accuracy` is what is declared for answers that bring none of their own. It and the tag
    /// must be what the journal was made with. On failure the file and the extension are untouched.
    fn open_journal(
        &mut self,
        path: &Path,
        accuracy: Accuracy,
        label: Label,
        interrupt: Interrupt,
    ) -> Result<()> {
        if !self.ledger().is_empty() || self.ledger().journal.is_some() {
            return Err(Error::Argument(
                "journal needs an extension that is new and has none".into(),
            ));
        }
        if label.tag.len() > MOST_TAG {
            return Err(Error::Argument(format!("tag must have at most {MOST_TAG} bytes")));
        }
        let expected = Header::new(self.ledger().settings, accuracy, label);
        let (file, fresh) = (Journal::lock(path)?, expected.write()?);
        let (size, mut reader) = (file.metadata()?.len(), BufReader::with_capacity(1 << 16, &file));
        if size < fresh.bytes.len() as u64
            && expected.is_begun(&up_to(&mut reader, size as usize)?)?
        {
            self.ledger_mut().journal = Some(Journal::start(file, path, fresh)?);
            return Ok(());
        }
        reader.rewind()?;
        let (header, start) = Header::read(&mut reader).map_err(as_damage)?;
        header.require(&expected)?;
        let mut loaded = Self::new(header.settings, self.engine().twin())?;
        let mut end = start;
        if let Some((mut records, _)) = Reader::start(&mut reader, &header, start, size)? {
            records.restore(&mut reader, &mut loaded, records.end, interrupt)?;
            end = records.place;
        }
        loaded.ledger_mut().journal =
            Some(Journal::resume(file, header.version, [start.offset, end.offset], end.checksum)?);
        *self = loaded;
        Ok(())
    }

    /// Waits for the journal to reach the disk, and releases it.
    fn close_journal(&mut self) -> Result<()> {
        self.ledger_mut().journal.take().map_or(Ok(()), Journal::close)
    }
}
