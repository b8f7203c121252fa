// What an operator can see of the sources, and do to them. Readers notice a change within half a second.

import { type Database, keyedTransaction } from '@skyweir/db'
import { startSweep } from '@skyweir/fetch-request'
import { listLabelers } from '@skyweir/labels'
import { OperatorError, type Settings } from '@skyweir/runtime'
import type { EventStream } from '@skyweir/stream'
import { isBelowCursor } from './anomaly-expiry.ts'
import { labeler } from './kinds/labeler/kind.ts'
import { kindNamed, SOURCE_KINDS } from './kinds/list.ts'
import { otherReaders } from './kinds/other-readers/kind.ts'
import { sourcesOf } from './settings.ts'
import {
  askToReconnect,
  listSources,
  openSource,
  removeSource,
  type SourceRow,
  setCursor,
  setPaused,
} from './source-table.ts'

/** Other programs that append to the stream hold no lease, so they count as connected for this long after an entry. */
const RECENT_MS = 60_000

export const SOURCE_ACTIONS = ['pause', 'resume', 'reconnect', 'forget'] as const

interface Stores {
  db: Database
  stream: EventStream
}

export async function readSources({ db, stream }: Stores) {
  const rows = await listSources(db)
  const labelers = rows.some(({ kind }) => kind === labeler.name) ? await listLabelers(db) : []
  const cursors = await stream.cursors()
  const isConnected = (row: SourceRow) =>
    kindNamed(row.kind) === otherReaders
      ? Date.now() - Number(row.committed_at) < RECENT_MS
      : stream.isConnected(row.url)
  const seconds = (ms: number) => Math.max(ms, 0) / 1000
  return Promise.all(
    rows.map(async (row) => {
      const heard = await stream.lastHeard(row.url)
      return {
        url: row.url,
        kind: row.kind,
        connected: await isConnected(row),
        paused: row.paused,
        cursor: Math.max(cursors.get(row.epoch) ?? 0, row.committed ?? 0),
        committed: row.committed ?? 0,
        verified: row.verified,
        silentSeconds: heard ? seconds(Date.now() - heard.at) : null,
        behindSeconds: heard?.time === undefined ? null : seconds(heard.at - heard.time),
        anomaly: row.anomaly ?? undefined,
        // The operator did not choose a labeler that is followed only for a viewer, and so gets no warnings about it.
        isForViewers:
          labelers.some(({ name, isForViewers }) => isForViewers && name === row.url) || undefined,
      }
    }),
  )
}

/**
 * The source that a URL names, in any of its spellings. With no URL it is the only source in the settings, or else
 * the only one that is stored. Throws an `OperatorError` if there is none, or more than one.
 */
export async function chooseSource(
  { db, settings }: { db: Database; settings: Settings },
  url: string | undefined,
): Promise<SourceRow> {
  const labelers = (await listLabelers(db)).map(({ name }) => ({ url: name, kind: labeler.name }))
  // With no URL, a labeler is chosen only if there is no source of another kind.
  const configured = [...sourcesOf(settings), ...(url ? labelers : [])]
  const stored = (await listSources(db)).filter(({ kind }) => kindNamed(kind) !== otherReaders)
  const names = url && URL.canParse(url) ? [url, ...SOURCE_KINDS.map((kind) => kind.canonicalUrl?.(url))] : []
  const named = (sources: Pick<SourceRow, 'url' | 'kind'>[]) =>
    sources.filter((source) => url === undefined || names.includes(source.url))
  const [source, ...others] = [configured, stored, labelers].map(named).find(({ length }) => length > 0) ?? []
  if (source && others.length === 0)
    return openSource(db, source, kindNamed(source.kind).firstCursor ?? settings.START_CURSOR ?? null)
  const known = [...new Set([...configured, ...stored].map((source) => source.url))]
  throw new OperatorError(
    known.length === 0 ? 'There is no source.' : `Name one of the sources: ${known.join(', ')}`,
    2,
  )
}

export async function controlSource(
  { db, stream }: Stores,
  source: SourceRow,
  action: (typeof SOURCE_ACTIONS)[number],
): Promise<void> {
  if (action === 'reconnect') return askToReconnect(db, source.url)
  if (action !== 'forget') return setPaused(db, source.url, action === 'pause')
  if (source.kind === labeler.name) throw new OperatorError('It is a labeler: use `skyweir labeler remove`.')
  if (await stream.isConnected(source.url))
    throw new OperatorError('A reader is following it. Take it out of the settings first.')
  await removeSource(db, source.url)
  await stream.forget(source)
}

/**
 * Sets a source's cursor, and starts a sweep if that may skip events. Returns the new cursor, which is null for live.
 */
export async function moveSource(
  db: Database,
  source: SourceRow,
  to: number | 'live' | 'keep',
): Promise<number | null> {
  const cursor = to === 'keep' ? source.committed : to === 'live' ? null : to
  kindNamed(source.kind).assertCursor?.(source.url, cursor)
  await keyedTransaction(db, async (tx) => {
    await setCursor(tx, source, cursor)
    if (to !== 'keep' && mayLoseEvents(source, to))
      await startSweep(tx, `the cursor of ${source.url} was set to ${to}`)
  })
  return cursor
}

/**
 * A cursor of 0 means the oldest event that the source has, which may be after the checkpoint. If the source has
 * restarted its seqs, no new cursor can be compared with the checkpoint.
 */
function mayLoseEvents(source: SourceRow, to: number | 'live'): boolean {
  const { committed, anomaly } = source
  if (!kindNamed(source.kind).bringsRepos || !committed) return false
  return to === 'live' || to === 0 || to > committed || (anomaly !== null && isBelowCursor(anomaly))
}
