// The cheap way to sweep a host: its `listRepos` gives the rev and status of a thousand repos at a time.

import type { Database } from '@skyweir/db'
import type { Ingest } from '@skyweir/indexer'
import { parseObject, query } from '@skyweir/network'
import { isDid, isMap } from '@skyweir/protocol'
import { sql } from 'kysely'
import { noteHostRevs } from '../repair/host-revs.ts'
import { revIn } from '../repair/host-status.ts'
import { gapShownBy, readRepoStates } from '../repair/repo-state.ts'
import type { SweepHost } from './tables.ts'

const PAGE = 1000
const REQUEST = { maxBytes: 5_000_000, timeoutMs: 10_000, patienceMs: 3000, rank: 'background' } as const

export interface Page {
  /** The rev of each active repo, by its DID. */
  revs: Map<string, string>
  /** Null after the last page. */
  cursor: string | null
}

/**
 * A host does not say how many repos it has, so its listing is judged by what it yields. Listing goes on
 * while each page settles two of the index's repos on average, with a spare page for every twenty still to
 * check. So if the index has three accounts on a host of a million, they cost three HTTP requests and not a
 * thousand.
 */
export function isWorthListing({ host, remaining, pages, found }: SweepHost): boolean {
  return host !== '' && remaining > 3 && pages <= found / 2 + remaining / 20
}

export async function readPage(
  { http }: Ingest,
  { host, cursor }: SweepHost,
  signal: AbortSignal,
): Promise<Page> {
  const params = { limit: String(PAGE), ...(cursor !== null && { cursor }) }
  const { body } = await query(http, host, 'com.atproto.sync.listRepos', params, { ...REQUEST, signal })
  const { repos, cursor: next } = parseObject(body.toString(), 10 * PAGE) ?? {}
  if (!Array.isArray(repos)) throw new Error('the answer is not a listing')
  const revs = new Map<string, string>()
  for (const repo of repos.filter(isMap)) {
    const rev = revIn(repo)
    if (rev && isDid(repo.did) && repo.active !== false) revs.set(repo.did, rev)
  }
  const goesOn =
    typeof next === 'string' && /^[^\0]{1,2000}$/.test(next) && next !== cursor && repos.length > 0
  return { revs, cursor: goesOn ? next : null }
}

/**
 * Removes from `unswept` the repos that both the page and the index have as active, and returns how many. An
 * inactive repo may have moved, so it is left to be checked by itself, as is a repo whose rev has gone back.
 */
export async function settlePage(tx: Database, host: string, { revs }: Page): Promise<number> {
  const active = (await readRepoStates(tx, [...revs.keys()])).flatMap((state) => {
    const rev = revs.get(state.did) ?? ''
    return state.active && rev >= (state.history.chain.at(-1)?.rev ?? '')
      ? { state, actor: state.id, rev }
      : []
  })
  // The inner query filters by actor alone, since a condition on the host would make Postgres read all of the
  // host's rows.
  const { rows } = await sql<{ actor: number }>`
    delete from unswept where actor = any(array(
      select actor from (select actor, host from unswept where actor = any(${active.map(({ actor }) => actor)}) offset 0) listed
      where host = ${host}
    )) returning actor
  `.execute(tx)
  const settled = new Set(rows.map(({ actor }) => actor))
  const ahead = active.filter(
    ({ state, actor, rev }) => settled.has(actor) && gapShownBy(state, rev, { ...state, isAfterLoss: true }),
  )
  await noteHostRevs(tx, ahead, true)
  return settled.size
}
