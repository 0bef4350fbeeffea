import { Pulse } from 'pulsebus';
import type { Invoice, InvoiceRecord } from './invoice';

/** Every pulse of the chain names the document that it came of. */
export abstract class DocumentPulse extends Pulse {
  constructor(readonly source: string) {
    super();
  }
}

export class BytesReceived extends DocumentPulse {
  constructor(
    source: string,
    readonly bytes: Buffer,
    /** For bytes that do not name their own. */
    readonly encoding?: string,
  ) {
    super(source);
  }
}

abstract class TextDocument extends DocumentPulse {
  constructor(
    source: string,
    readonly text: string,
  ) {
    super(source);
  }
}

export class XmlDocument extends TextDocument {}
export class JsonDocument extends TextDocument {}
export class CsvDocument extends TextDocument {}

export class RecordsParsed extends DocumentPulse {
  constructor(
    source: string,
    readonly records: readonly InvoiceRecord[],
  ) {
    super(source);
  }
}

export class InvoiceReady extends DocumentPulse {
  constructor(
    source: string,
    readonly invoice: Invoice,
  ) {
    super(source);
  }
}
