import type { Reply, Request } from './exchange.ts'
import type { Http } from './http.ts'
import { parseObject } from './json.ts'

/** The host says that there is no such thing, or that its account is not active there. */
export class Absent extends Error {
  /** The XRPC error's name, if a host gave one. */
  readonly error: string

  constructor(message: string, error = '') {
    super(message)
    this.error = error
  }

  /** True if the host does not serve the repo at all, which may mean that the account has moved. */
  get isWholeRepo(): boolean {
    return this.error.startsWith('Repo')
  }
}

const ABSENT = /^(RecordNotFound|BlobNotFound|NotFound|Repo(NotFound|Takendown|Suspended|Deactivated))$/

/** A host answered with an error. */
export class XrpcFailure extends Error {
  readonly status: number

  constructor(message: string, status: number) {
    super(message)
    this.status = status
  }
}

/** Calls an XRPC query. Any status but 200 throws `Absent` or `XrpcFailure`. */
export async function query(
  http: Http,
  origin: string,
  method: string,
  params: Record<string, string>,
  request: Request,
): Promise<Reply> {
  const url = new URL(`${origin}/xrpc/${method}?${new URLSearchParams(params)}`)
  const reply = await http.request(url, { followRedirects: true, ...request })
  if (reply.status === 200) return reply
  const error = parseObject(reply.body.toString())?.error
  const name = typeof error === 'string' ? error.slice(0, 100) : ''
  const message = `${origin} answered ${reply.status} ${name}`.trim()
  throw reply.status < 500 && ABSENT.test(name)
    ? new Absent(message, name)
    : new XrpcFailure(message, reply.status)
}
