// Turns the handles and AT URIs in a method's parameters into DIDs, accounts and subjects.
import type { Database } from '@skyweir/db'
import { findAccounts } from '@skyweir/identity'
import { XrpcError } from '@skyweir/protocol'
import { type Account, linkSubject, recordSubject, type Subject } from '@skyweir/store'
import { authorOf, isKind, type Kind, NSID } from '../records.ts'
import type { Call, Misses } from './method.ts'

export function badCursor(): XrpcError {
  return new XrpcError('InvalidRequest', 'cursor must be one that this method returned')
}

export function profileNotFound(): XrpcError {
  return new XrpcError('InvalidRequest', 'Profile not found')
}

export function actorNotFound(actor?: string): XrpcError {
  return new XrpcError('InvalidRequest', actor ? `Actor not found: ${actor}` : 'Actor not found')
}

/** Where handles are looked up. With `misses`, a handle that is not indexed is resolved over the network. */
type Names = { db: Database; misses?: Misses }

/** The DID of each name that is a DID or a verified handle. A deleted account has no handle. */
export async function toDids({ db, misses }: Names, names: string[]): Promise<(string | undefined)[]> {
  const handles = names.filter((name) => !name.startsWith('did:'))
  if (handles.length === 0) return names
  const accounts = await findAccounts(db, handles)
  const dids = new Map(
    handles.map((handle, index) => [
      handle,
      accounts[index]?.status === 'deleted' ? undefined : accounts[index]?.did,
    ]),
  )
  const unknown = handles.filter((handle) => !dids.get(handle))
  for (const [index, did] of ((await misses?.findHolders(unknown)) ?? []).entries())
    dids.set(unknown[index] ?? '', did)
  return names.map((name) => (name.startsWith('did:') ? name : dids.get(name)))
}

export async function requireDid(call: Names, name: string, notFound = profileNotFound): Promise<string> {
  const [did] = await toDids(call, [name])
  if (!did) throw notFound()
  return did
}

/** Finds an account by DID or handle, active or not. An account that is not indexed is fetched first. */
export async function findAccount(call: Call, name: string): Promise<Account | undefined> {
  const [known] = await findAccounts(call.db, [name])
  const [did] = known ? [] : await toDids(call, [name])
  if (!did) return known
  await call.misses.fetchAll([{ kind: 'account', did }])
  return (await findAccounts(call.db, [did]))[0]
}

const REPO_ERRORS = new Map<unknown, string>([
  ['takendown', 'RepoTakendown'],
  ['suspended', 'RepoSuspended'],
  ['deactivated', 'RepoDeactivated'],
])

/** For `com.atproto.repo` methods, with the errors that a PDS gives. */
export async function requireRepo(call: Call, repo: string): Promise<Account> {
  const account = await findAccount(call, repo)
  if (account?.active) return account
  throw new XrpcError(
    REPO_ERRORS.get(account?.status) ?? 'RepoNotFound',
    `Could not find an active repo: ${repo}`,
  )
}

/** Puts the DID in place of the handle in each AT URI that has one, where the handle is known. */
export async function withDids(call: Names, uris: string[]): Promise<string[]> {
  const dids = await toDids(call, uris.map(authorOf))
  return uris.map((uri, index) => uri.replace(`//${authorOf(uri)}`, `//${dids[index] ?? authorOf(uri)}`))
}

export async function withDid(call: Names, uri: string): Promise<string> {
  return (await withDids(call, [uri]))[0] ?? uri
}

export async function requireLinkSubject(call: Names, target: string): Promise<Subject> {
  const subject = linkSubject(/^at:\/\/[^/:]+(\/|$)/.test(target) ? await withDid(call, target) : target)
  if (!subject)
    throw new XrpcError(
      'InvalidRequest',
      'subject must be a DID, a web address, or an AT URI with a DID or a known handle',
    )
  return subject
}

/** The record that a procedure's input field names. The record need not exist. */
export async function requireSubject(
  call: Names,
  field: string,
  uri: string,
  kind: Kind,
  error = 'InvalidRequest',
): Promise<Subject> {
  if (!isKind(uri, kind)) throw new XrpcError(error, `${field} must name a record of ${NSID[kind]}`)
  const subject = recordSubject(await withDid(call, uri))
  if (!subject)
    throw new XrpcError('InvalidRequest', `${field} must name a record by DID, or by a handle that is known`)
  return subject
}
