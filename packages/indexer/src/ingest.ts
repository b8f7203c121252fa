import { type Http, type Outbound, openOutbound, type Resolver } from '@skyweir/network'
import { LexiconFolder, LexiconRegistry } from '@skyweir/registry'
import type { Log, Settings } from '@skyweir/runtime'
import { type Collection, type Database, Writer } from '@skyweir/store'
import type { EventStream } from '@skyweir/stream'
import type { Registry } from 'prom-client'
import { Directory } from './identity/directory.ts'

export interface IngestContext {
  settings: Settings
  db: Database
  stream: EventStream
  log: Log
  metrics: Registry
}

/** What every way into the index shares within a process: the network, identities and the write path. */
export class Ingest implements Disposable {
  readonly context: IngestContext
  readonly registry: LexiconRegistry
  readonly folder: LexiconFolder | undefined
  readonly http: Http
  readonly resolver: Resolver
  readonly writer: Writer
  readonly directory: Directory
  private readonly outbound: Outbound

  constructor(context: IngestContext, collections: readonly Collection[]) {
    const { settings, db, stream, metrics } = context
    this.context = context
    this.registry = new LexiconRegistry(db, collections)
    this.folder = settings.LEXICON_DIR
      ? new LexiconFolder(settings.LEXICON_DIR, this.registry, context.log)
      : undefined
    this.outbound = openOutbound(settings, stream, metrics)
    this.http = this.outbound.http
    this.resolver = this.outbound.resolver
    this.writer = new Writer(db, this.registry)
    this.directory = new Directory(db, this.writer.actors, this.resolver)
  }

  [Symbol.dispose](): void {
    this.outbound[Symbol.dispose]()
  }
}
