// The names, priorities and ranges that the receiver goes by. The page keeps none of its own.

import { get } from "./api.js";

const RETRY_MS = 1000;

async function persistently(path) {
  for (;;) {
    try {
      return await get(path);
    } catch {
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

export const [RULES, USER] = await Promise.all(["alarm-rules", "session"].map(persistently));

/** Whether the user has a role. It only spares them a button that the receiver would refuse. */
export function may(role) {
  return RULES.roles.indexOf(USER.role) >= RULES.roles.indexOf(role);
}

/** The most urgent priority among some alarms. */
export function highest(alarms) {
  return RULES.priorities.find((priority) => alarms.some((alarm) => alarm.priority === priority));
}
