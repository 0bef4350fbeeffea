// Each flow takes one step and sends the result on. One that throws leaves a dead letter.
import { Flow, type FlowContext } from 'pulsebus';
import { decode, withoutFence } from './decode';
import { FIELDS, toInvoice } from './invoice';
import { findHeader, parseCsv, parseJson, parseXml } from './parsers';
import {
  BytesReceived,
  CsvDocument,
  InvoiceReady,
  JsonDocument,
  RecordsParsed,
  XmlDocument,
} from './pulses';

class IdentifyFormat extends Flow.of(BytesReceived) {
  handle({ source, bytes, encoding }: BytesReceived, { send }: FlowContext) {
    const text = withoutFence(decode(bytes, encoding));
    if (text.trim() === '') throw new Error('It is empty.');
    if (/^\s*</.test(text)) return send(new XmlDocument(source, text));
    if (/^\s*[[{]/.test(text)) return send(new JsonDocument(source, text));
    if (findHeader(text)) return send(new CsvDocument(source, text));
    if (/^\s*\/[/*]/.test(text)) throw new Error('It begins with a comment, which JSON forbids.');
    throw new Error(`It is not XML, JSON, or CSV with the columns ${FIELDS.join(', ')}.`);
  }
}

class ParseXml extends Flow.of(XmlDocument) {
  handle({ source, text }: XmlDocument, { send }: FlowContext) {
    return send(new RecordsParsed(source, parseXml(text)));
  }
}

class ParseJson extends Flow.of(JsonDocument) {
  handle({ source, text }: JsonDocument, { send }: FlowContext) {
    return send(new RecordsParsed(source, parseJson(text)));
  }
}

class ParseCsv extends Flow.of(CsvDocument) {
  handle({ source, text }: CsvDocument, { send }: FlowContext) {
    return send(new RecordsParsed(source, parseCsv(text)));
  }
}

class BuildInvoices extends Flow.of(RecordsParsed) {
  async handle({ source, records }: RecordsParsed, { send }: FlowContext) {
    if (records.length === 0) throw new Error('It holds no invoice.');
    // All are built before any is sent, so a document that is mended and sent again books none twice.
    const invoices = records.map(toInvoice);
    for (const invoice of invoices) await send(new InvoiceReady(source, invoice));
  }
}

export class BookInvoice extends Flow.of(InvoiceReady) {
  readonly lines: string[] = [];

  handle({ invoice }: InvoiceReady) {
    this.lines.push(JSON.stringify(invoice));
  }
}

export const flows = [IdentifyFormat, ParseXml, ParseJson, ParseCsv, BuildInvoices, BookInvoice];
