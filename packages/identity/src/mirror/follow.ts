import { type Database, executeAll, keyedTransaction } from '@skyweir/db'
import { type Http, NotYet } from '@skyweir/network'
import { backoffMs, describeError, type Log, pause, repeat } from '@skyweir/runtime'
import { under } from '../lookup.ts'
import { applyOperations } from './documents.ts'
import { type Operation, readOperation } from './operation.ts'
import { advance, CURRENT_MS, endTurn, type Place, takeTurn } from './progress.ts'

const PAGE = 1000
const REQUEST = { maxBytes: 50_000_000, timeoutMs: 30_000, patienceMs: 5000 }
const POLL_MS = 1000
const LOG_EVERY_MS = 30_000
/** The public directory asks mirrors to keep to 500 requests in five minutes. */
const PUBLIC = { host: 'plc.directory', intervalMs: 600 }

export interface MirrorOptions {
  db: Database
  http: Http
  log: Log
  /** The PLC directories. */
  urls: string[]
}

/** Keeps the mirror in step with a directory's export. Any number of workers may run it, and they take turns. */
export async function followExport(options: MirrorOptions, signal: AbortSignal): Promise<void> {
  const { db, log } = options
  // The URL is stored and shown in `/status`, so its credentials are removed.
  const urls = new Map(options.urls.map((url) => [url.replace(/\/\/[^/]*@/, '//').replace(/\/+$/, ''), url]))
  let failures = 0
  await repeat({ doing: 'mirroring the directory', log, signal }, async () => {
    const place = await takeTurn(db, [...urls.keys()])
    if (!place) return POLL_MS
    let [waitMs, trouble]: [number, string | null] = [POLL_MS, null]
    try {
      await readToEnd(options, urls.get(place.url) ?? place.url, place, signal)
      failures = 0
    } catch (error) {
      if (error instanceof NotYet) waitMs = Math.ceil(error.waitMs)
      else if (!signal.aborted) {
        waitMs = backoffMs(failures++, POLL_MS, 60_000)
        trouble = describeError(error)
        log.warn({ url: place.url, error: trouble, retryInMs: waitMs }, 'could not mirror the directory')
      }
    }
    await endTurn(db, waitMs, trouble)
    return waitMs
  })
}

async function readToEnd({ db, http, log }: MirrorOptions, url: string, start: Place, signal: AbortSignal) {
  const intervalMs = new URL(url).host === PUBLIC.host ? PUBLIC.intervalMs : 0
  let logAt = performance.now() + LOG_EVERY_MS
  let saving = Promise.resolve(true)
  try {
    for (let place = start; ; ) {
      const askedAt = Date.now()
      // The next page downloads while the previous one is being saved.
      const page = await readPage(http, url, place.cursor, signal)
      if (!(await saving)) return
      const last = page.at(-1)
      // A directory may return fewer operations than were asked for, so a short page is the end only if it is
      // recent.
      const isEnd = !last || (page.length < PAGE && last.time > askedAt - CURRENT_MS)
      saving = savePage(db, place, page, askedAt, isEnd)
      saving.catch(() => {})
      if (isEnd) return
      place = { ...place, cursor: last.seq }
      if (performance.now() > logAt) {
        logAt = performance.now() + LOG_EVERY_MS
        log.info({ seq: last.seq, reached: new Date(last.time).toISOString() }, 'mirroring the directory')
      }
      await pause(Math.max(askedAt + intervalMs - Date.now(), 0), signal)
    }
  } finally {
    await saving
  }
}

async function readPage(http: Http, base: string, after: number, signal: AbortSignal): Promise<Operation[]> {
  const url = under(base, `export?after=${after}&count=${PAGE}`)
  const { status, body } = await http.request(url, { ...REQUEST, trusted: true, lane: 'export', signal })
  if (status !== 200) throw new Error(`its export answered ${status}`)
  const page = body
    .toString()
    .split('\n')
    .filter((line) => line.trim())
    .map(readOperation)
  if (page.some(({ seq }, index) => seq <= (page[index - 1]?.seq ?? after)))
    throw new Error(`its export after ${after} is not in order`)
  return page
}

function savePage(db: Database, place: Place, page: Operation[], askedAt: number, isEnd: boolean) {
  return keyedTransaction(db, async (tx) => {
    if (!(await advance(tx, place, page, isEnd ? askedAt : null))) return false
    if (page.length > 0) await executeAll(tx, applyOperations(page, askedAt))
    return true
  })
}
