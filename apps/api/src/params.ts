import { type PageRequest, parseCursor } from '@skyweir/bsky'
import { type Account, type Database, findAccounts } from '@skyweir/store'
import { XrpcError } from './errors.ts'

export function pageRequest({ limit, cursor }: { limit: number; cursor?: string }): PageRequest {
  const after = cursor ? parseCursor(cursor) : undefined
  if (cursor && !after) throw badCursor()
  return { limit, after }
}

export function badCursor(): XrpcError {
  return new XrpcError('InvalidRequest', 'cursor must be one that this method returned')
}

/** For `app.bsky` methods, with the errors that Bluesky's clients look for. */
export async function requireActor(db: Database, actor: string): Promise<Account> {
  const [account] = await findAccounts(db, [actor])
  if (account?.active) return account
  if (!account || account.status === 'deleted') throw profileNotFound()
  if (account.status === 'takendown' || account.status === 'suspended') {
    throw new XrpcError('AccountTakedown', 'Account has been suspended')
  }
  throw new XrpcError('AccountDeactivated', 'Account is deactivated')
}

export function profileNotFound(): XrpcError {
  return new XrpcError('InvalidRequest', 'Profile not found')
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
  const authority = (uri: string) => uri.split('/')[2] ?? ''
  const handles = uris.map(authority).filter((name) => !name.startsWith('did:'))
  const accounts = await findAccounts(db, handles)
  return uris.map((uri) => {
    const did = accounts[handles.indexOf(authority(uri))]?.did
    return did ? uri.replace(`//${authority(uri)}`, `//${did}`) : uri
  })
}
