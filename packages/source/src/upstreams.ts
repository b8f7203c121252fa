import type { Settings } from '@skyweir/runtime'
import type { Upstream, UpstreamOptions } from './feed.ts'
import { readDictionary } from './jetstream/dictionary.ts'
import { Jetstream, jetstreamName } from './jetstream/jetstream.ts'
import { relay, relayName } from './relay.ts'
import type { SourceRow } from './sources.ts'
import { Tap, tapName } from './tap.ts'

export interface SetSource extends Pick<SourceRow, 'url' | 'kind'> {
  /** As the operator wrote it. */
  given: string
}

/** Those that the settings name, each once. */
export function sourcesOf({ RELAY_URL = [], JETSTREAM_URL, TAP_URL }: Settings): SetSource[] {
  const sources = RELAY_URL.map((given): SetSource => ({ kind: 'relay', url: relayName(given), given }))
  if (JETSTREAM_URL)
    sources.push({ kind: 'jetstream', url: jetstreamName(JETSTREAM_URL), given: JETSTREAM_URL })
  if (TAP_URL) sources.push({ kind: 'tap', url: tapName(TAP_URL), given: TAP_URL })
  return [...new Map(sources.map((source) => [source.url, source])).values()]
}

export interface UpstreamContext extends Pick<UpstreamOptions, 'db' | 'log' | 'deadLetter'> {
  settings: Settings
}

export function upstreamsOf({ settings, db, log, deadLetter }: UpstreamContext): Upstream[] {
  const {
    START_CURSOR: start = null,
    STALL_TIMEOUT_MS: stallMs,
    JETSTREAM_ZSTD_DICTIONARY: dictionary,
  } = settings
  return sourcesOf(settings).map(({ kind, url, given }) => {
    const options = {
      url: given,
      start,
      stallMs,
      db,
      deadLetter,
      log: log.child({ role: 'reader', source: url }),
    }
    if (kind === 'jetstream')
      return new Jetstream(options, dictionary ? readDictionary(dictionary) : undefined)
    return kind === 'tap' ? new Tap(options, settings.TAP_ADMIN_PASSWORD) : relay(options)
  })
}
