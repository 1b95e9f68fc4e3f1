/* Open MPI's and MPICH's launchers listen on every interface, whatever their options say.
 * Preloaded into them, this narrows a bind to any address into one to loopback, as tests and benchmarks must. */
#include <netinet/in.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

int bind(int socket, const struct sockaddr *address, socklen_t length) {
  struct sockaddr_storage copy = {0};
  struct sockaddr_in *v4 = (struct sockaddr_in *)&copy;
  struct sockaddr_in6 *v6 = (struct sockaddr_in6 *)&copy;
  if (length > sizeof copy) return syscall(SYS_bind, socket, address, length);
  memcpy(&copy, address, length);
  if (copy.ss_family == AF_INET && v4->sin_addr.s_addr == htonl(INADDR_ANY)) v4->sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  if (copy.ss_family == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&v6->sin6_addr)) v6->sin6_addr = in6addr_loopback;
  return syscall(SYS_bind, socket, &copy, length);
}
