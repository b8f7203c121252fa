import { Http, Limiter, Resolver } from '@skyweir/network'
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

  constructor(context: IngestContext, collections: readonly Collection[]) {
    const { settings, db, stream, metrics } = context
    const services = [settings.PLC_URL, settings.HANDLE_RESOLVER_URL].flatMap((url) =>
      url ? [new URL(url).host] : [],
    )
    const limiter = new Limiter({
      redis: stream.redis,
      prefix: `${stream.key}:limit`,
      hosts: settings.HOST_LIMITS,
      services,
      metrics,
    })
    this.context = context
    this.registry = new LexiconRegistry(db, collections)
    this.folder = settings.LEXICON_DIR
      ? new LexiconFolder(settings.LEXICON_DIR, this.registry, context.log)
      : undefined
    this.http = new Http(limiter, settings.ALLOW_PRIVATE_HOSTS)
    this.resolver = new Resolver(this.http, {
      plcUrl: settings.PLC_URL,
      handleResolverUrl: settings.HANDLE_RESOLVER_URL,
      dnsServers: settings.DNS_SERVERS,
    })
    this.writer = new Writer(db, this.registry)
    this.directory = new Directory(db, this.writer.actors, this.resolver)
  }

  [Symbol.dispose](): void {
    this.resolver.close()
    this.http.close()
  }
}
