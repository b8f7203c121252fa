import getProfile from './app.bsky.actor.getProfile.ts'
import getProfiles from './app.bsky.actor.getProfiles.ts'
import getAuthorFeed from './app.bsky.feed.getAuthorFeed.ts'
import getLikes from './app.bsky.feed.getLikes.ts'
import getPosts from './app.bsky.feed.getPosts.ts'
import getPostThread from './app.bsky.feed.getPostThread.ts'
import getRepostedBy from './app.bsky.feed.getRepostedBy.ts'
import getFollowers from './app.bsky.graph.getFollowers.ts'
import getFollows from './app.bsky.graph.getFollows.ts'
import resolveHandle from './com.atproto.identity.resolveHandle.ts'
import describeRepo from './com.atproto.repo.describeRepo.ts'
import getRecord from './com.atproto.repo.getRecord.ts'
import listRecords from './com.atproto.repo.listRecords.ts'

export const METHODS = [
  getProfile,
  getProfiles,
  getAuthorFeed,
  getLikes,
  getPostThread,
  getPosts,
  getRepostedBy,
  getFollowers,
  getFollows,
  resolveHandle,
  describeRepo,
  getRecord,
  listRecords,
]
