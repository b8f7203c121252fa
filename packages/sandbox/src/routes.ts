import { decodeRecord, type Fields, formatCid } from '@skyweir/protocol'
import type { Account } from './account.ts'
import type { Network } from './network.ts'
import { exportPage } from './plc-export.ts'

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
  ['com.atproto.repo.listRecords', listRecords],
  [
    'com.atproto.repo.describeRepo',
    ({ did, handle, repo }) => {
      const collections = new Set(repo.records.keys().map((path) => path.split('/')[0]))
      return ok({ did, handle, handleIsCorrect: true, didDoc: { id: did }, collections: [...collections] })
    },
  ],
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

/** Any of the sandbox's servers answers as the PLC directory, the handle resolver and a PDS. */
export function answer(network: Network, { origin, pathname, searchParams: query }: URL): Answer {
  if (pathname.startsWith('/did')) {
    const account = network.accounts.get(decodeURIComponent(pathname.slice(1)))
    return account
      ? ok(network.didDocument(account, origin))
      : { status: 404, body: { message: 'DID not registered' } }
  }
  if (pathname === '/export')
    return { ...ok(exportPage(network, origin, query)), headers: { 'content-type': 'application/jsonlines' } }
  const nsid = pathname.replace('/xrpc/', '')
  if (nsid === 'com.atproto.identity.resolveHandle') {
    const did = network.handles.get(query.get('handle') ?? '')
    return did ? ok({ did }) : fail('InvalidRequest', 'Unable to resolve handle')
  }
  if (nsid === 'com.atproto.sync.listHosts') {
    const origins = new Set([origin, ...network.accounts.values().map(({ pds = origin }) => pds)])
    return ok({ hosts: [...origins].map((pds) => ({ hostname: new URL(pds).host, status: 'active' })) })
  }
  if (nsid === 'com.atproto.sync.listRepos' || nsid === 'com.atproto.sync.listReposByCollection')
    return listRepos(network, origin, query)
  if (nsid === 'com.atproto.sync.getBlob') {
    const body = network.blobs.get(query.get('cid') ?? '')
    return body
      ? { ...ok(body), headers: { 'content-type': 'application/octet-stream' } }
      : fail('InvalidRequest', 'Blob not found')
  }
  const method = REPO_METHODS.get(nsid)
  if (!method && nsid !== 'com.atproto.sync.getRepoStatus') return fail('MethodNotImplemented', nsid, 501)

  const account = network.accounts.get(query.get('did') ?? query.get('repo') ?? '')
  // An account that has written nothing has a status, though it has no repo to give.
  if (!account || account.status === 'deleted' || (method && !account.repo.rev))
    return fail('RepoNotFound', 'Could not find repo')
  const { did, status, repo } = account
  if (!method)
    return ok(
      status === null ? { did, active: true, rev: repo.rev ?? undefined } : { did, active: false, status },
    )
  if (status !== null) return fail(INACTIVE_ERRORS.get(status) ?? 'RepoNotFound', `Repo is ${status}`)
  return method(account, query)
}

/** Newest first. */
function listRecords({ did, repo }: Account, query: URLSearchParams): Answer {
  const prefix = `${query.get('collection')}/`
  const before = prefix + (query.get('cursor') ?? '\uffff')
  const page = [...repo.records]
    .filter(([path]) => path.startsWith(prefix) && path < before)
    .sort(([a], [b]) => (a < b ? 1 : -1))
    .slice(0, Math.min(Number(query.get('limit') ?? 50), 100))
  const records = page.map(([path, { cid, block }]) => ({
    uri: `at://${did}/${path}`,
    cid: formatCid(cid),
    value: decodeRecord(block),
  }))
  return ok({ records, cursor: page.at(-1)?.[0].slice(prefix.length) })
}

function listRepos(network: Network, origin: string, query: URLSearchParams): Answer {
  const collection = query.get('collection')
  const start = Number(query.get('cursor'))
  const end = start + Math.min(Number(query.get('limit') ?? MAX_PAGE), MAX_PAGE)
  const accounts = [...network.accounts.values()].filter(({ repo, status, pds = origin }) => {
    if (collection) return repo.records.keys().some((path) => path.startsWith(`${collection}/`))
    return repo.rev && pds === origin && status !== 'deleted'
  })
  const repos = accounts.slice(start, end).map(({ did, repo, status }) => {
    return collection
      ? { did }
      : {
          did,
          head: formatCid(repo.head),
          rev: repo.rev,
          active: status === null,
          status: status ?? undefined,
        }
  })
  return ok({ repos, cursor: end < accounts.length ? String(end) : undefined })
}
