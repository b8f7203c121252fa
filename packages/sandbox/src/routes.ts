import { decodeRecord, type Fields, formatCid } from '@skyweir/protocol'
import type { Account, Network } from './network.ts'

/** JSON, or the bytes of a CAR or a blob. */
export interface Answer {
  status: number
  body: Fields | Buffer
  headers?: Record<string, string>
}

/** Small, so that a small network still has several pages. */
const MAX_PAGE = 10

const ok = (body: Answer['body']): Answer => ({ status: 200, body })
const fail = (error: string, message: string, status = 400): Answer => ({ status, body: { error, message } })
const pathOf = (query: URLSearchParams) => `${query.get('collection')}/${query.get('rkey')}`

const REPO_METHODS = new Map<string, (account: Account, query: URLSearchParams) => Answer>([
  ['com.atproto.sync.getRepo', ({ repo }) => ok(repo.export())],
  ['com.atproto.sync.getRecord', ({ repo }, query) => ok(repo.prove(pathOf(query)))],
  ['com.atproto.sync.getLatestCommit', ({ repo }) => ok({ cid: formatCid(repo.head), rev: repo.rev })],
  [
    'com.atproto.repo.getRecord',
    ({ did, repo }, query) => {
      const record = repo.records.get(pathOf(query))
      if (!record) return fail('RecordNotFound', 'Could not locate record')
      return ok({
        uri: `at://${did}/${pathOf(query)}`,
        cid: formatCid(record.cid),
        value: decodeRecord(record.block),
      })
    },
  ],
])

const INACTIVE_ERRORS = new Map([
  ['deactivated', 'RepoDeactivated'],
  ['takendown', 'RepoTakendown'],
  ['suspended', 'RepoSuspended'],
])

/** The PLC directory, the handle resolver and the PDS, which share one origin. */
export function answer(network: Network, { origin, host, pathname, searchParams: query }: URL): Answer {
  if (pathname.startsWith('/did')) {
    const account = network.accounts.get(decodeURIComponent(pathname.slice(1)))
    return account
      ? ok(network.didDocument(account, origin))
      : { status: 404, body: { message: 'DID not registered' } }
  }
  const nsid = pathname.replace('/xrpc/', '')
  if (nsid === 'com.atproto.identity.resolveHandle') {
    const did = network.handles.get(query.get('handle') ?? '')
    return did ? ok({ did }) : fail('InvalidRequest', 'Unable to resolve handle')
  }
  if (nsid === 'com.atproto.sync.listHosts') return ok({ hosts: [{ hostname: host, status: 'active' }] })
  if (nsid === 'com.atproto.sync.listRepos' || nsid === 'com.atproto.sync.listReposByCollection')
    return listRepos(network, query)
  if (nsid === 'com.atproto.sync.getBlob') {
    const body = network.blobs.get(query.get('cid') ?? '')
    return body
      ? { ...ok(body), headers: { 'content-type': 'application/octet-stream' } }
      : fail('InvalidRequest', 'Blob not found')
  }
  const method = REPO_METHODS.get(nsid)
  if (!method && nsid !== 'com.atproto.sync.getRepoStatus') return fail('MethodNotImplemented', nsid, 501)

  const account = network.accounts.get(query.get('did') ?? query.get('repo') ?? '')
  if (!account?.repo.rev || account.status === 'deleted') return fail('RepoNotFound', 'Could not find repo')
  const { did, status, repo } = account
  if (!method)
    return ok(status === null ? { did, active: true, rev: repo.rev } : { did, active: false, status })
  if (status !== null) return fail(INACTIVE_ERRORS.get(status) ?? 'RepoNotFound', `Repo is ${status}`)
  return method(account, query)
}

function listRepos(network: Network, query: URLSearchParams): Answer {
  const collection = query.get('collection')
  const start = Number(query.get('cursor'))
  const end = start + Math.min(Number(query.get('limit') ?? MAX_PAGE), MAX_PAGE)
  const accounts = [...network.accounts.values()].filter(({ repo }) => {
    return collection ? repo.records.keys().some((path) => path.startsWith(`${collection}/`)) : repo.rev
  })
  const repos = accounts.slice(start, end).map(({ did, repo, status }) => {
    return collection ? { did } : { did, head: formatCid(repo.head), rev: repo.rev, active: status === null }
  })
  return ok({ repos, cursor: end < accounts.length ? String(end) : undefined })
}
