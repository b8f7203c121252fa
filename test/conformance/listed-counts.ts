// docs/appview.md: "An inactive account in counts" and "A detached quote".

const INACTIVE = '(select did from actor where "upstreamStatus" is not null)'

/** A counter of the reference's, less those of a table's rows that point at it and that name an inactive account. */
const less = (totals, key, counter, table, pointer, account, condition = 'true') => `
  update ${totals} set "${counter}" = "${counter}" - (
    select count(*) from "${table}" item where item."${pointer}" = ${totals}.${key} and item."${account}" in ${INACTIVE} and ${condition})`

const UNLISTED_QUOTE = `(
  post.creator in ${INACTIVE} or post."violatesEmbeddingRules" or exists (
    select from record gate
    where gate.uri = replace(quote.subject, '/app.bsky.feed.post/', '/app.bsky.feed.postgate/')
      and gate.json::jsonb -> 'detachedEmbeddingUris' ? quote.uri))`

const STATEMENTS = [
  less('profile_agg', 'did', 'followersCount', 'follow', 'subjectDid', 'creator'),
  less('profile_agg', 'did', 'followsCount', 'follow', 'creator', 'subjectDid'),
  less('post_agg', 'uri', 'likeCount', 'like', 'subject', 'creator'),
  less('post_agg', 'uri', 'repostCount', 'repost', 'subject', 'creator'),
  less('post_agg', 'uri', 'replyCount', 'post', 'replyParent', 'creator', '"violatesThreadGate" is not true'),
  `with unlisted as (delete from quote using post where post.uri = quote.uri and ${UNLISTED_QUOTE} returning subject)
    update post_agg set "quoteCount" = "quoteCount" - (select count(*) from unlisted where subject = post_agg.uri)`,
  // The reference counts these when it is asked.
  `delete from "like" where creator in ${INACTIVE} and subject not like '%/app.bsky.feed.post/%'`,
  `delete from list_item where "subjectDid" in ${INACTIVE}`,
  `update profile set "joinedViaStarterPackUri" = null where creator in ${INACTIVE}`,
]

/**
 * Takes out of the reference's counts what Skyweir leaves out of its own, going by the reference's own rows. The two can
 * then be compared exactly. It is called once, after the last change to an account's status, a like or a quote.
 */
export async function countOnlyListed({ network }) {
  for (const statement of STATEMENTS) await network.bsky.db.pool.query(statement)
}
