import { authorOf, isKind, type Kind, NSID } from '@skyweir/bsky'
import {
  type Account,
  type Database,
  findAccounts,
  linkSubject,
  recordSubject,
  type Subject,
} from '@skyweir/store'
import { XrpcError } from './errors.ts'

export function badCursor(): XrpcError {
  return new XrpcError('InvalidRequest', 'cursor must be one that this method returned')
}

export function profileNotFound(): XrpcError {
  return new XrpcError('InvalidRequest', 'Profile not found')
}

export function actorNotFound(actor?: string): XrpcError {
  return new XrpcError('InvalidRequest', actor ? `Actor not found: ${actor}` : 'Actor not found')
}

/** The DID of each name that is a DID or a verified handle. A deleted account has no handle. */
export async function toDids(db: Database, names: string[]): Promise<(string | undefined)[]> {
  const handles = names.filter((name) => !name.startsWith('did:'))
  const accounts = (await findAccounts(db, handles)).map((account) =>
    account?.status === 'deleted' ? undefined : account,
  )
  return names.map((name) => (name.startsWith('did:') ? name : accounts[handles.indexOf(name)]?.did))
}

export async function requireDid(db: Database, name: string, notFound = profileNotFound): Promise<string> {
  const [did] = await toDids(db, [name])
  if (!did) throw notFound()
  return did
}

const REPO_ERRORS = new Map<unknown, string>([
  ['takendown', 'RepoTakendown'],
  ['suspended', 'RepoSuspended'],
  ['deactivated', 'RepoDeactivated'],
])

/** For `com.atproto.repo` methods, with the errors that a PDS gives. */
export async function requireRepo(db: Database, repo: string): Promise<Account> {
  const [account] = await findAccounts(db, [repo])
  if (account?.active) return account
  throw new XrpcError(
    REPO_ERRORS.get(account?.status) ?? 'RepoNotFound',
    `Could not find an active repo: ${repo}`,
  )
}

/** Puts the DID in place of the handle in each AT URI that has one, where the handle is known. */
export async function withDids(db: Database, uris: string[]): Promise<string[]> {
  const dids = await toDids(db, uris.map(authorOf))
  return uris.map((uri, index) => uri.replace(`//${authorOf(uri)}`, `//${dids[index] ?? authorOf(uri)}`))
}

export async function withDid(db: Database, uri: string): Promise<string> {
  return (await withDids(db, [uri]))[0] ?? uri
}

export async function requireLinkSubject(db: Database, target: string): Promise<Subject> {
  const subject = linkSubject(/^at:\/\/[^/:]+(\/|$)/.test(target) ? await withDid(db, target) : target)
  if (!subject)
    throw new XrpcError(
      'InvalidRequest',
      'subject must be a DID, a web address, or an AT URI with a DID or a known handle',
    )
  return subject
}

/** The record that a procedure's field names, which need not exist. */
export async function requireSubject(
  db: Database,
  field: string,
  uri: string,
  kind: Kind,
  error = 'InvalidRequest',
): Promise<Subject> {
  if (!isKind(uri, kind)) throw new XrpcError(error, `${field} must name a record of ${NSID[kind]}`)
  const subject = recordSubject(await withDid(db, uri))
  if (!subject)
    throw new XrpcError('InvalidRequest', `${field} must name a record by DID, or by a handle that is known`)
  return subject
}
