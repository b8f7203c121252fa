import { hash } from 'node:crypto'
import type { Http } from '@skyweir/network'
import type { Settings } from '@skyweir/runtime'
import { AwsV4Signer } from 'aws4fetch'
import type { Storage } from './storage.ts'

const REQUEST = { trusted: true, maxBytes: 64_000, timeoutMs: 300_000, patienceMs: 60_000 }

export function bucket(settings: Settings, http: Http): Storage {
  const { S3_BUCKET, S3_REGION: region, S3_ENDPOINT: endpoint, AWS_SESSION_TOKEN: sessionToken } = settings
  const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } = settings

  async function send(
    method: string,
    location: string,
    body: Buffer = Buffer.alloc(0),
    more = {},
  ): Promise<void> {
    if (!accessKeyId || !secretAccessKey)
      throw new Error(`${location} needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY`)
    const [, , name = '', ...key] = location.split('/')
    // AWS takes the bucket in the host name, unless a dot in it would break TLS. Other services take it in
    // the path.
    const base =
      endpoint || name.includes('.')
        ? `${endpoint ?? `https://s3.${region}.amazonaws.com`}/${name}`
        : `https://${name}.s3.${region}.amazonaws.com`
    const { url, headers } = await new AwsV4Signer({
      method,
      url: `${base}/${key.map(encodeURIComponent).join('/')}`,
      headers: { ...more, 'x-amz-content-sha256': hash('sha256', body) },
      service: 's3',
      region,
      accessKeyId,
      secretAccessKey,
      sessionToken,
    }).sign()
    const reply = await http.request(url, { ...REQUEST, method, body, headers: Object.fromEntries(headers) })
    if (reply.status < 300 || (method === 'DELETE' && reply.status === 404)) return
    const code = /<Code>(\w+)/.exec(reply.body.toString())?.[1] ?? ''
    throw new Error(`the bucket ${name} answered ${reply.status} ${code}`.trim())
  }

  return {
    locate: (key) => `s3://${S3_BUCKET}/${key}`,
    put: (location, bytes, mimeType) =>
      send('PUT', location, bytes, {
        'content-type': /^[\w.+-]+\/[\w.+-]+$/.test(mimeType) ? mimeType : 'application/octet-stream',
      }),
    remove: (location) => send('DELETE', location),
  }
}
