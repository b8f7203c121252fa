// Asks a PDS for an account's status and rev. The answer is not signed, so it may change a status or prompt a
// fetch, but never stores a record.
import { isValidTid } from '@atproto/syntax'
import { Absent, type Http, parseObject, query, XrpcFailure } from '@skyweir/network'
import { type Asking, SMALL_FETCH } from '../repo-reader.ts'

export interface HostAnswer {
  active: boolean
  status: string | null
  rev?: string | undefined
}

/**
 * A PDS keeps nothing of a deleted account, so it answers `RepoNotFound`, as for an account that it never
 * had.
 */
const STATUS_BY_ERROR: Record<string, string> = {
  RepoNotFound: 'deleted',
  RepoDeactivated: 'deactivated',
  RepoTakendown: 'takendown',
  RepoSuspended: 'suspended',
}

/**
 * Asks `getRepoStatus`. If the host does not serve that, the status is inferred from its answer to
 * `getLatestCommit`.
 */
export async function askStatus(http: Http, host: string, did: string, asking: Asking): Promise<HostAnswer> {
  try {
    const answer = await ask(http, host, 'getRepoStatus', did, asking).catch(unlessNotServed)
    if (!answer) return { active: true, status: null, rev: await askRev(http, host, did, asking) }
    if (answer.did !== did || typeof answer.active !== 'boolean')
      throw new Error(`${host} did not answer with the status of ${did}`)
    if (!answer.active)
      return { active: false, status: typeof answer.status === 'string' ? answer.status : null }
    const rev = revIn(answer) ?? (await askRev(http, host, did, asking).catch(unlessRefused))
    return { active: true, status: null, rev }
  } catch (error) {
    const status = error instanceof Absent && STATUS_BY_ERROR[error.error]
    if (!status) throw error
    return { active: false, status }
  }
}

export async function askRev(http: Http, host: string, did: string, asking: Asking): Promise<string> {
  const rev = revIn(await ask(http, host, 'getLatestCommit', did, asking))
  if (!rev) throw new Error(`${host} did not answer with the rev of ${did}`)
  return rev
}

export function revIn({ rev }: Record<string, unknown>): string | undefined {
  return typeof rev === 'string' && isValidTid(rev) ? rev : undefined
}

/** Whether the error means that the host does not serve the method, so that asking again would not help. */
export function isNotServed(error: unknown): boolean {
  if (error instanceof Absent) return !error.isWholeRepo
  return error instanceof XrpcFailure && (error.status < 500 || error.status === 501)
}

function unlessNotServed(error: unknown): undefined {
  if (!isNotServed(error)) throw error
}

export function unlessRefused(error: unknown): undefined {
  if (!(error instanceof Absent)) unlessNotServed(error)
}

async function ask(http: Http, host: string, method: string, did: string, asking: Asking) {
  const { body } = await query(
    http,
    host,
    `com.atproto.sync.${method}`,
    { did },
    { ...SMALL_FETCH, ...asking },
  )
  return parseObject(body.toString()) ?? {}
}
