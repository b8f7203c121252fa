// How Jetstream's two protocols differ, as far as a reader is concerned.
import { isValidTid } from '@atproto/syntax'
import {
  type Fields,
  isDid,
  isMap,
  MAX_CLOCK_DRIFT_MS,
  parseDatetime,
  tidAt,
  tidToMs,
} from '@skyweir/protocol'
import type { SocketOptions } from '../../reading/frame-socket.ts'
import { wholeNumber } from '../../reading/json-frame.ts'
import type { Dictionary } from './dictionary.ts'
import type { Wanted } from './wanted.ts'

/** How far to go back from a cursor that is a time. v1's events are a little out of order, and clocks differ. */
export const REWIND_US = 5_000_000
const MAX_AHEAD_MS = 300_000

export interface Version {
  /** How far back from the cursor a new connection asks. */
  rewind: number
  /** Adds the filter and the compression to the URL. Where `wanted` has an empty list, the URL's own filter stays. */
  request(url: URL, wanted: Wanted, dictionary: Dictionary | undefined): SocketOptions
  read(message: Fields): {
    cursor?: number | undefined
    time?: number | undefined
    notice?: string
    error?: string
    /** Set for a #sync, with the rev that the repo has been set to. */
    sync?: { did: string; rev: string } | undefined
  }
}

function setAll({ searchParams }: URL, name: string, values: string[]): void {
  if (values.length > 0) searchParams.delete(name)
  for (const value of values) searchParams.append(name, value)
}

export const V1: Version = {
  rewind: REWIND_US,
  request(url, { collections, dids }, dictionary) {
    setAll(url, 'wantedCollections', collections)
    if (dictionary) url.searchParams.set('compress', 'true')
    if (dids.length === 0) return {}
    // Thousands of DIDs do not fit a URL.
    url.searchParams.set('requireHello', 'true')
    const payload = { wantedCollections: url.searchParams.getAll('wantedCollections'), wantedDids: dids }
    return { hello: JSON.stringify({ type: 'options_update', payload }) }
  },
  read({ time_us }) {
    const cursor = wholeNumber(time_us)
    // A cursor in the future would mean live on every new connection.
    return cursor === undefined || cursor / 1000 > Date.now() + MAX_AHEAD_MS
      ? {}
      : { cursor, time: Math.floor(cursor / 1000) }
  },
}

export const V2: Version = {
  rewind: 1000,
  request(url, { collections, dids }, dictionary) {
    setAll(url, 'collections', collections)
    setAll(url, 'dids', dids)
    if (dictionary?.id) url.searchParams.set('zstdDictionary', String(dictionary.id))
    return { protocol: 'xrpc.v1.json' }
  },
  read({ $type, payload, error, message }) {
    if ($type === 'error') return { error: `${error}: ${message ?? 'no message'}` }
    if (!isMap(payload)) return {}
    if (String(payload.$type).endsWith('#info')) return { notice: String(payload.name) }
    const time = parseDatetime(payload.time)
    const sync = String(payload.$type).endsWith('#sync') ? readSync(payload, time) : undefined
    return { cursor: wholeNumber(payload.seq), time, sync }
  },
}

/** A #sync that names no rev, or one in the future, gets the last rev of the millisecond in which it happened. */
function readSync({ did, sync }: Fields, time = Date.now()) {
  if (!isDid(did)) return undefined
  const rev = isMap(sync) && sync.rev
  return {
    did,
    rev:
      typeof rev === 'string' && isValidTid(rev) && tidToMs(rev) <= Date.now() + MAX_CLOCK_DRIFT_MS
        ? rev
        : tidAt(Math.min(Math.max(time, 0), Date.now()) + 1, -1),
  }
}
