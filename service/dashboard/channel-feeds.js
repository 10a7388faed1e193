// What a channel's view asks the service for, and how often.

import { channelRoute, get } from "./api.js";
import { Feed } from "./feed.js";
import { DAY_S } from "./format.js";
import { lab } from "./lab.js";
import { loadLog } from "./log.js";

const SHORTEST_S = 2;

export function channelFeeds(name, redraw) {
  const from = (rest) =>
    new Feed((query, signal) => get(channelRoute(name, rest), query, signal), redraw);
  const results = ({ rolls, ...query }, signal) =>
    get(channelRoute(name, rolls ? "/stability" : "/analysis"), query, signal);
  const entries = ({ start, end, length_s }, signal) => {
    const newest = lab.now - Math.max(0, lab.status.channels[name].age ?? 0) / DAY_S;
    return loadLog(
      { channel: name, start: start ?? Math.max(30001, newest - length_s / DAY_S), end },
      signal,
    );
  };
  return {
    details: from(""),
    stability: new Feed(results, redraw),
    phase: from("/samples"),
    frequency: from("/samples"),
    values: from("/samples"),
    history: from("/history"),
    spectrum: from("/spectrum"),
    log: new Feed(entries, redraw),
    clocks: new Feed((query, signal) => get("clocks", query, signal), redraw),
  };
}

export function followChannel(feeds, channel, span, { statistic, slowStatistic, remove, every }) {
  const { statistics, gate } = feeds.details.value ?? {};
  feeds.details.follow({}, SHORTEST_S);
  if (!statistics) return;
  // A plot is fetched about as often as it would move by a few pixels; a young channel's grows fast.
  const length_s = Math.min(span.length_s, channel.stored * channel.tau0);
  const isPast = span.range && span.range[1] < lab.now - Math.max(0, channel.age ?? 0) / DAY_S;
  const each = (part) => Math.max(isPast ? 120 : SHORTEST_S, length_s / part);
  feeds.log.follow(span.range ? span.query : { length_s: span.length_s }, 5);
  if (channel.kind === "auxiliary") return feeds.values.follow(span.query, each(4000));
  const query = { ...span.query, every };
  if (span.window && statistics.includes(statistic))
    feeds.stability.follow({ rolls: true, window: span.window }, SHORTEST_S);
  else
    feeds.stability.follow(
      { ...query, statistic: [...new Set([...statistics, statistic])].join() },
      each(200),
    );
  if (!(gate && gate < channel.tau0))
    feeds.phase.follow({ ...span.query, quantity: "phase", remove }, each(4000));
  feeds.frequency.follow({ ...span.query, quantity: "frequency", remove }, each(4000));
  feeds.history.follow({ ...query, statistic: slowStatistic }, each(200));
  feeds.spectrum.follow(query, each(100));
  if (channel.clocks?.length) feeds.clocks.follow({ window: span.window }, 10);
}
