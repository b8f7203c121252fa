import { isKind } from '@skyweir/bsky'
import { assertPublic } from '@skyweir/network'
import { isDid, parseRecordUri } from '@skyweir/protocol'
import { arrayOf, collectionPattern, describeError } from '@skyweir/runtime'
import { z } from 'zod'

export const SECRET_PREFIX = 'whsec_'

export type Spec = z.infer<ReturnType<typeof webhookSpec>>

const dids = arrayOf(z.string().refine(isDid, 'expected a DID'), { max: 10_000 }).default([])
const isList = (uri: string) => parseRecordUri(uri) !== undefined && isKind(uri, 'list')
const isKey = (secret: string) =>
  !secret.startsWith(SECRET_PREFIX) || /^whsec_[A-Za-z\d+/]{2,}={0,2}$/.test(secret)

/** The schema of a webhook's definition. Its error messages never quote the input, which may hold a secret. */
export function webhookSpec(allowPrivateHosts: boolean) {
  return z.strictObject({
    url: z
      .string()
      .max(2000)
      .superRefine((text, context) => {
        const url = URL.parse(text)
        if (!url || !/^https?:$/.test(url.protocol))
          return context.addIssue('expected a URL that starts with https://')
        try {
          if (!allowPrivateHosts) assertPublic(url)
        } catch (error) {
          context.addIssue(describeError(error))
        }
      }),
    collections: arrayOf(collectionPattern, { max: 100 }).default([]),
    dids,
    lists: arrayOf(z.string().refine(isList, 'expected the AT URI of a list, with a DID'), {
      max: 20,
    }).default([]),
    mentions: dids,
    bearerToken: z
      .string()
      .regex(/^[!-~]{1,4000}$/, 'expected up to 4,000 ASCII characters with no spaces')
      .optional(),
    secret: z.string().min(1).max(1000).refine(isKey, `expected base64 after ${SECRET_PREFIX}`).optional(),
    batchSize: z.int().min(1).max(1000).optional(),
  })
}

/** What may be shown. A URL's password and query often hold a secret too. */
export function withoutSecrets({ url, bearerToken, secret, ...rest }: Spec) {
  const { origin, pathname, search } = new URL(url)
  return {
    url: origin + pathname + (search && '?…'),
    ...rest,
    hasBearerToken: bearerToken !== undefined,
    hasSecret: secret !== undefined,
  }
}
