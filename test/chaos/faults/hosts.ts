import { insist } from './moments.ts'

/** Has the PDS spoil its answers, until it has spoilt one to a hydrator that is repairing a repo. */
const spoiling =
  (spoil) =>
  async ({ world }) => {
    const fault = { spoil, repos: 0 }
    world.pds.fault = fault
    await insist('the PDS is asked for a repo', world.skip, () => fault.repos > 0).finally(() => {
      world.pds.fault = undefined
    })
  }
const half = (bytes) => bytes.subarray(0, bytes.length >> 1)

export const HOST_FAULTS = {
  'a PDS sending 429': spoiling(() => ({
    status: 429,
    body: { error: 'RateLimitExceeded' },
    headers: { 'retry-after': '1' },
  })),

  'a PDS sending 500': spoiling(() => ({ status: 500, body: { error: 'InternalServerError' } })),

  'a PDS sending HTML': spoiling(() => ({
    status: 200,
    body: Buffer.from('<!doctype html><title>Welcome</title>'),
    headers: { 'content-type': 'text/html' },
  })),

  'a PDS cutting off the connection': spoiling((bytes) => ({
    status: 200,
    body: half(bytes),
    headers: { 'content-length': bytes.length, connection: 'close' },
  })),

  'a PDS sending half a body as if it were whole': spoiling((bytes) => ({ status: 200, body: half(bytes) })),
}
