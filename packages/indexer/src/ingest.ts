import type { Database } from '@skyweir/db'
import { Directory, Resolver } from '@skyweir/identity'
import { type Http, openHttp } from '@skyweir/network'
import { LexiconFolder, LexiconRegistry } from '@skyweir/registry'
import { type Log, type Settings, SpareTime } from '@skyweir/runtime'
import { type Collection, Writer } from '@skyweir/store'
import type { EventStream } from '@skyweir/stream'
import type { Registry } from 'prom-client'

export interface IngestContext {
  settings: Settings
  db: Database
  stream: EventStream
  log: Log
  metrics: Registry
}

/** What a process's worker, fetchers and API share to write to the index: HTTP, identities, lexicons and the writer. */
export class Ingest implements Disposable {
  readonly context: IngestContext
  readonly registry: LexiconRegistry
  readonly folder: LexiconFolder | undefined
  readonly http: Http
  readonly resolver: Resolver
  readonly writer: Writer
  readonly directory: Directory
  readonly spare = new SpareTime()

  constructor(context: IngestContext, collections: readonly Collection[]) {
    const { settings, db, stream, metrics } = context
    this.context = context
    this.registry = new LexiconRegistry(db, collections)
    this.folder = settings.LEXICON_DIR
      ? new LexiconFolder(settings.LEXICON_DIR, this.registry, context.log)
      : undefined
    this.http = openHttp(settings, stream, metrics)
    this.resolver = new Resolver(this.http, settings)
    this.writer = new Writer(db, this.registry)
    this.directory = new Directory({
      db,
      actors: this.writer.actors,
      resolver: this.resolver,
      hasMirror: settings.PLC_MIRROR,
    })
  }

  [Symbol.dispose](): void {
    this.http.close()
  }
}
