/* Preloaded into a process, sends spidev's and i2c-dev's ioctls on a plain file, and gpiod's on a stand-in device, to the rig.
 * An SPI or I2C request is its number, a length and a payload; a GPIO request is the chip (or the inode
 * of a line's pipe), its number and a payload.
 * A reply is an errno, a length and a payload. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/gpio.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <linux/spi/spidev.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/un.h>
#include <unistd.h>

static int spi_buses[2] = {-1, -1}, i2c_bus = -1;

static int put(int rig, const void *data, size_t size)
{
    return !size || send(rig, data, size, MSG_NOSIGNAL) == (ssize_t)size;
}

static int get(int rig, void *data, size_t size)
{
    for (char *at = data; size;) {
        ssize_t got = recv(rig, at, size, 0);
        if (got == 0 || (got < 0 && errno != EINTR))
            return 0;
        if (got > 0)
            at += got, size -= (size_t)got;
    }
    return 1;
}

static int connect_to_rig(int *rig, const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (*rig >= 0)
        return 1;
    strncpy(address.sun_path, path, sizeof address.sun_path - 1);
    *rig = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return connect(*rig, (struct sockaddr *)&address, sizeof address) == 0;
}

static int forward_spi(const char *first_path, int is_second, uint32_t request, void *argument)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s%s", first_path, is_second ? ".1" : "");
    int bus = spi_buses[is_second];
    struct spi_ioc_transfer *transfers = argument;
    size_t size = _IOC_SIZE(request), count = _IOC_NR(request) ? 0 : size / sizeof *transfers, total = 0;
    for (size_t i = 0; i < count; i++)
        total += transfers[i].len;
    char *bytes = calloc(total + 1, 1), *at = bytes;
    if (!bytes)
        return -1;
    for (size_t i = 0; i < count; at += transfers[i++].len)
        if (transfers[i].tx_buf)
            memcpy(at, (void *)(uintptr_t)transfers[i].tx_buf, transfers[i].len);

    uint32_t header[2] = {request, (uint32_t)(size + total)};
    int linked = connect_to_rig(&bus, path) && put(bus, header, sizeof header) && put(bus, argument, size)
                 && put(bus, bytes, total) && get(bus, header, sizeof header)
                 && (header[0] || (count ? get(bus, bytes, total) : get(bus, argument, size)));
    int error = linked ? (int)header[0] : EIO;
    at = bytes;
    for (size_t i = 0; i < count && !error; at += transfers[i++].len)
        if (transfers[i].rx_buf)
            memcpy((void *)(uintptr_t)transfers[i].rx_buf, at, transfers[i].len);
    free(bytes);
    if (!linked) {
        close(bus);
        bus = -1;
    }
    spi_buses[is_second] = bus;
    errno = error;
    return error ? -1 : (int)total;
}

/* The payload is each message's address, flags and length, and then its bytes if it writes. */
static int forward_i2c(const char *path, struct i2c_rdwr_ioctl_data *transfer)
{
    struct i2c_msg *first = transfer->msgs, *end = first + transfer->nmsgs;
    size_t head = 3 * sizeof(uint16_t);
    uint32_t header[2] = {I2C_RDWR, 0};
    for (struct i2c_msg *message = first; message < end; message++)
        header[1] += (uint32_t)(head + (message->flags & I2C_M_RD ? 0 : message->len));
    int linked = connect_to_rig(&i2c_bus, path) && put(i2c_bus, header, sizeof header);
    for (struct i2c_msg *message = first; linked && message < end; message++)
        linked = put(i2c_bus, message, head) && (message->flags & I2C_M_RD || put(i2c_bus, message->buf, message->len));
    linked = linked && get(i2c_bus, header, sizeof header);
    for (struct i2c_msg *message = first; linked && !header[0] && message < end; message++)
        linked = !(message->flags & I2C_M_RD) || get(i2c_bus, message->buf, message->len);
    if (!linked) {
        close(i2c_bus);
        i2c_bus = -1;
    }
    errno = linked ? (int)header[0] : EIO;
    return errno ? -1 : (int)transfer->nmsgs;
}

static int forward_gpio(const char *path, uint32_t chip, uint32_t request, void *argument)
{
    char reply[PATH_MAX] = {0};
    uint32_t header[2] = {chip, request};
    int rig = -1;
    int linked = connect_to_rig(&rig, path) && put(rig, header, sizeof header)
                 && put(rig, argument, _IOC_SIZE(request)) && get(rig, header, sizeof header)
                 && header[1] < sizeof reply && get(rig, reply, header[1]);
    int error = linked ? (int)header[0] : EIO;
    if (!error && request == GPIO_V2_GET_LINE_IOCTL) {
        /* The reply names the pipe that the line's events come through. */
        struct gpio_v2_line_request *line = argument;
        line->fd = open(reply, O_RDONLY | O_CLOEXEC);
        error = line->fd < 0 ? errno : 0;
    } else if (!error) {
        memcpy(argument, reply, _IOC_SIZE(request));
    }
    close(rig);
    errno = error;
    return error ? -1 : 0;
}

/* gpiod asks sysfs whether a device is a GPIO chip. The rig's two chips are links to /dev/null and /dev/zero. */
char *realpath(const char *restrict path, char *restrict resolved)
{
    int is_chip = path && getenv("HEAVYSPOT_HIL_GPIO")
                  && !(strcmp(path, "/sys/dev/char/1:3/subsystem") && strcmp(path, "/sys/dev/char/1:5/subsystem"));
    char *found = is_chip ? strdup("/sys/bus/gpio") : canonicalize_file_name(path);
    if (!found || !resolved)
        return found;
    int fits = strlen(found) < PATH_MAX;
    if (fits)
        strcpy(resolved, found);
    free(found);
    if (!fits)
        errno = ENAMETOOLONG;
    return fits ? resolved : NULL;
}

int ioctl(int descriptor, unsigned long request, ...)
{
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);

    const char *path = getenv("HEAVYSPOT_HIL_SPI");
    struct stat status;
    if (path && _IOC_TYPE(request) == SPI_IOC_MAGIC && !fstat(descriptor, &status) && S_ISREG(status.st_mode))
        return forward_spi(path, status.st_size == 1, (uint32_t)request, argument);
    path = getenv("HEAVYSPOT_HIL_I2C");
    if (path && (request == I2C_FUNCS || request == I2C_RDWR) && !fstat(descriptor, &status) && S_ISREG(status.st_mode)) {
        if (request == I2C_RDWR)
            return forward_i2c(path, argument);
        /* smbus2 gives this 32 bits, though the kernel's is a long. */
        *(uint32_t *)argument = I2C_FUNC_I2C;
        return 0;
    }
    path = getenv("HEAVYSPOT_HIL_GPIO");
    if (path && _IOC_TYPE(request) == _IOC_TYPE(GPIO_GET_CHIPINFO_IOCTL) && !fstat(descriptor, &status)) {
        if (S_ISFIFO(status.st_mode))
            return forward_gpio(path, (uint32_t)status.st_ino, (uint32_t)request, argument);
        if (status.st_rdev == makedev(1, 3) || status.st_rdev == makedev(1, 5))
            return forward_gpio(path, status.st_rdev == makedev(1, 5), (uint32_t)request, argument);
    }
    int (*real)(int, unsigned long, ...) = dlsym(RTLD_NEXT, "ioctl");
    return real(descriptor, request, argument);
}
